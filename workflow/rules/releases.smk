"""The files of public releases. Every target waits for these, since its plan depends on what they hold."""


checkpoint retrieve:
    """Some paths of one git repository, at a pinned commit."""
    output:
        folder=directory(f"{spelled(releases.home(ROOT))}/{{folder}}"),
    log:
        "<results>/logs/releases/{folder}.log",
    wildcard_constraints:
        # A folder that exists is no output, so Snakemake never removes one that was filled by hand.
        folder=any_of(releases.missing(ROOT)),
    params:
        **call("releases.steps.retrieve", repository=releases.repository),
    # A cluster's nodes often cannot reach the network.
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        STEP
