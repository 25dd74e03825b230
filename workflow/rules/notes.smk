"""What to read before an array's results are used."""

from ptamap.pipeline.planning import combination, noise, notes, releases, timing


rule noise_check:
    """Each pulsar's stated noise against what its data prefer."""
    input:
        residuals=RESIDUALS,
    output:
        nc="<results>/arrays/{array}/noise_check.nc",
    log:
        "<results>/logs/arrays/{array}/noise_check.log",
    params:
        **call("notes.noise_check", is_sampled=noise.is_all_sampled),
    resources:
        **needs(timing.amplitudes_cost),
    group:
        small("analyse")
    shell:
        STEP


rule pulsar_table:
    """Each pulsar's reduced chi-squared, and all warnings about the array."""
    input:
        check=rules.noise_check.output.nc,
        fitted=branch(
            look_up(notes.first_fit),
            cases={
                "amplitudes": rules.amplitudes.output.nc,
                "background": rules.background_amplitudes.output.nc,
                "compressed": rules.compressed.output.nc,
            },
        ),
        others=look_up(last_datasets),
    output:
        csv="<results>/arrays/{array}/pulsars.csv",
        notes=report(
            "<results>/arrays/{array}/notes.txt",
            caption="../report/pulsar_table.rst",
            category="Arrays",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/pulsars.csv.log",
    params:
        **call("notes.pulsar_table", remarks=notes.remarks),
    resources:
        **needs(notes.reading_cost),
    group:
        small("present")
    shell:
        STEP


rule array_summary:
    """What was found, how sure it is, and what was assumed, with the key figures. The report opens on it."""
    input:
        check=rules.noise_check.output.nc,
        fit=branch(look_up(noise.has_fit), then=rules.noise_fit.output.nc),
        joint=branch(look_up(combination.is_combined), then=RESIDUALS),
        as_given=branch(look_up(combination.has_own_noise), then=rules.as_given_fit.output.nc),
        correlations=branch(has("noise"), then=rules.correlation_check.output.nc),
        background=branch(has("background"), then=rules.background.output.nc),
        sources=branch(has("sources"), then=rules.sources.output.nc),
        binaries=branch(has("binaries"), then=rules.binaries.output.nc),
        targets=branch(has("targets"), then=rules.targets.output.nc),
        explanations=branch(has("explanations"), then=rules.explanations.output.nc),
        maps=branch(has("sky"), then=one(rules.sky_maps.output.nc, notes.first_polarisation)),
        others=look_up(last_datasets),
        common_process_picture=branch(look_up(noise.has_fit), then=rules.common_figure.output.png),
        correlations_picture=branch(has("noise"), then=rules.correlation_figure.output.png),
        background_picture=branch(has("background"), then=rules.background_figure.output.png),
        binaries_picture=branch(has("binaries"), then=rules.binary_figure.output.png),
        strain_limits_picture=branch(has("binaries"), then=rules.strain_limit_figure.output.png),
        targets_picture=branch(has("targets"), then=rules.target_figure.output.png),
        sources_picture=branch(has("sources"), then=rules.source_figure.output.png),
        sky_picture=branch(has("sky"), then=one(rules.sky_figure.output.png, notes.first_polarisation)),
        agreement_picture=branch(look_up(combination.is_combined), then=rules.agreement_figure.output.png),
    output:
        html=report(
            "<results>/arrays/{array}/summary.html",
            caption="../report/array_summary.rst",
            category="Summary",
            subcategory="{array}",
        ),
    log:
        "<results>/logs/arrays/{array}/summary.html.log",
    params:
        **call(
            "summary.array_summary",
            "{array}",
            remarks=notes.remarks,
            fitted=noise.is_fitted,
            citation=releases.citation,
        ),
    resources:
        **needs(notes.reading_cost),
    group:
        small("present")
    shell:
        STEP
