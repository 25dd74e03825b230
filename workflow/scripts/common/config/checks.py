"""Checking a whole config before any job starts."""

from collections.abc import Iterable

from ptamap.errors import listing
from workflow.scripts.common.analyses import DECLARED, check_array, remarks, target_outputs
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.user_files import files_named_in
from workflow.scripts.common.graph import Job
from workflow.scripts.paper.settings import PAPER_ARRAYS
from workflow.scripts.sweeps.points import points


def check_jobs(jobs: Iterable[Job]) -> None:
    """Refuse a job whose settings name missing files, or whose cost is too large."""
    for job in jobs:
        whose = f"arrays.{job.scope.name}." if "array" in job.scope.wildcards else ""
        files_named_in(job.call.step(job.scope).settings(job.scope), whose)
        job.call.cost(job.scope)


def check(root: Scope) -> list[str]:
    """Refuse a config that cannot work, with every array and every point of a sweep. Returns warnings."""
    config = root.config
    for array in root.arrays():
        check_array(array)
        for analysis in DECLARED:
            analysis.check_files(array)
    if config.figures.style:
        from workflow.scripts.common.plotting.style import read_style

        read_style(config.figures.style)
    check_jobs(root.shared["graph"].behind(target_outputs(root, "all")))
    warnings = [remark for array in root.arrays() for remark in remarks(array)]
    if edited := [
        name for name, own in config.arrays.items() if name not in root.by_name and own != PAPER_ARRAYS[name]
    ]:
        warnings.append(
            f"paper.enabled is false, which leaves out {listing(edited)} despite your changes. Rename an "
            "array to keep it."
        )
    warnings += [remark for name in config.sweeps for remark in points(root.at(sweep=name)).remarks]
    return list(dict.fromkeys(warnings))


def engines(root: Scope) -> dict[str, str]:
    """The timing engine of each array and sweep that uses one."""
    used = {array.name: array.engine for array in root.arrays()}
    used |= {f"the sweep {name}": points(root.at(sweep=name)).engines() for name in root.config.sweeps}
    return {name: engine for name, engine in used.items() if engine != "none"}
