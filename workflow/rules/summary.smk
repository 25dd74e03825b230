"""What to read before an array's results are used."""

from workflow.scripts.common.analyses import remarks
from workflow.scripts.noise import settings as noise
from workflow.scripts.summary import settings as summary
from workflow.scripts.timing import settings as timing


rule noise_check:
    """Each pulsar's stated noise against what its data prefer."""
    input:
        residuals=RESIDUALS,
    output:
        nc="<results>/arrays/{array}/noise_check.nc",
    log:
        "<results>/logs/arrays/{array}/noise_check.log",
    params:
        **call("summary.steps.noise_check", is_sampled=noise.is_all_sampled),
    resources:
        **needs(timing.amplitudes_cost),
    group:
        small("analyse")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule pulsar_table:
    """Each pulsar's reduced chi-squared, and all warnings about the array."""
    input:
        check=rules.noise_check.output.nc,
        fitted=dataset_of(summary.first_fit),
        others=of_products("nc"),
    output:
        csv="<results>/arrays/{array}/pulsars.csv",
        notes=shown("<results>/arrays/{array}/notes.txt", "pulsar_table", "Arrays"),
    log:
        "<results>/logs/arrays/{array}/pulsars.csv.log",
    params:
        **call("summary.tables.pulsar_table", remarks=remarks),
    resources:
        **needs(summary.reading_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP


rule array_summary:
    """What was found, how sure it is, and what was assumed, with the key figures. The report opens on it."""
    input:
        datasets=of_products("nc", summary.ALWAYS_SHOWN),
        pictures=of_products("png", summary.ALWAYS_SHOWN),
    output:
        html=shown("<results>/arrays/{array}/summary.html", "array_summary", "Summary"),
    log:
        "<results>/logs/arrays/{array}/summary.html.log",
    params:
        **call(
            "summary.steps.array_summary",
            "{array}",
            remarks=remarks,
            fitted=noise.is_fitted,
            citation=releases.citation,
            parts=summary.PARTS,
            uses=summary.PARTS,
        ),
    resources:
        **needs(summary.reading_cost),
    group:
        small("present")
    conda:
        ENVIRONMENT
    shell:
        STEP
