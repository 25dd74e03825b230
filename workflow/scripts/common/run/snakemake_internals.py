"""All that the workflow takes from Snakemake's `workflow` object beyond its documented interface.

Snakemake notices a changed setting only while it has its records in .snakemake, and a replaced input only if that is
newer. guards.smk closes both gaps from the jobs' logs, and has no public way to learn or to do what follows.
"""

from typing import Any

from snakemake.io import IOFile


def is_main_process(workflow: Any) -> bool:
    """Whether the user started this process. One on a cluster's node must not judge results that are being made."""
    return bool(workflow.is_main_process)


def compares_params(workflow: Any) -> bool:
    """Whether a changed setting makes a result stale, as it does unless --rerun-triggers says otherwise."""
    return "PARAMS" in {trigger.name for trigger in workflow.dag_settings.rerun_triggers}


def is_touching(workflow: Any) -> bool:
    """Whether the user vouches for the results with --touch. Their logs must then say so, or they stay stale."""
    return bool(workflow.touch)


def recorded_with(workflow: Any, output: str, call: str) -> bool | None:
    """Whether Snakemake's record of an output has this call; None if it has none. It saves a result without a log."""
    recorded = workflow.persistence.params(IOFile(output))
    return None if recorded is None else repr(call) in recorded


def force(workflow: Any, outputs: list[str]) -> None:
    """Have stale files made again. It works while params are evaluated, which is before jobs are chosen."""
    workflow.dag.forcefiles.update(outputs)


def uses_conda(workflow: Any) -> bool:
    """Whether jobs run in environment.yml. That decides their engine, and so which results are stale."""
    return "CONDA" in {method.name for method in workflow.deployment_settings.deployment_method}
