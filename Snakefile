"""Map the nanohertz gravitational-wave sky with pulsar timing arrays. Settings are in config.yaml.

Each analysis has its rules in workflow/rules/NAME.smk, and what they run in workflow/scripts/NAME.
"""

from workflow.scripts import ANALYSES


include: "workflow/rules/common.smk"


for analysis in ANALYSES:

    include: f"workflow/rules/{analysis}.smk"


include: "workflow/rules/guards.smk"


report: "workflow/report/workflow.rst"


rule all:
    """Everything in the config but the three long targets below."""
    default_target: not IS_MODULE
    input:
        wanted("all", otherwise="The config asks for nothing. Add an entry under `arrays`."),


rule paper:
    """The paper's figures and the claims table."""
    input:
        wanted("paper", otherwise="paper.enabled is false. Set it to true to make the paper's figures."),


rule sweeps:
    """The sweeps in the config."""
    input:
        wanted("sweeps", otherwise="The config has no sweep. Add an entry under `sweeps`."),


rule releases:
    """The files of the public releases that the config names, and nothing else."""
    input:
        look_up(lambda root: [f"{spelled(releases.home(root))}/{folder}" for folder in releases.missing(root)]),


rule evidence:
    """Bayes factors and posteriors of the background models, by nested sampling."""
    input:
        wanted("evidence", otherwise="No array lists `background` in its products. Add it to one."),


rule calibration:
    """The anisotropy test on hundreds of simulated skies."""
    input:
        wanted(
            "calibration",
            otherwise="Calibration needs a simulated array with an injected_background, and `background` in its products.",
        ),


rule galaxy:
    """The recoverable multipole against pulsar count, up to the whole Galaxy."""
    input:
        wanted("galaxy", otherwise="galaxy.counts is empty. List some."),
