"""What surrounds a run: the check of results that Snakemake has no record of, the lock, and the closing lines."""

import atexit

from ptamap.pipeline import locking
from ptamap.pipeline import run_summary

RESULTS = Path(workflow.pathvars.apply("<results>"))
STARTED = time.time()
REPORTING = any(re.fullmatch(r"--report(er)?(=.*)?", argument) for argument in sys.argv)


def check_outputs(param, wildcards, call):
    """Compare a job's call with the one in its log, which unlike Snakemake's records travels with the results.

    Snakemake evaluates params before it decides what to run, so outputs that differ can still be forced.
    """
    triggers = {trigger.name for trigger in workflow.dag_settings.rerun_triggers}
    if not workflow.is_main_process or "PARAMS" not in triggers:
        return
    for maker in (maker for maker in workflow.rules if maker.params.get("call") is param):
        outputs = maker.expand_output(dict(wildcards))[0]
        log = maker.expand_log(dict(wildcards))[0]
        if outputs[0] in CHECKED or not os.path.exists(outputs[0]):
            continue
        CHECKED.add(outputs[0])
        recorded = workflow.persistence.params(outputs[0])
        noticed = recorded is not None and repr(call) not in recorded
        why = provenance.why_stale(log, call, vouched=recorded is not None and not noticed, thorough=REPORTING)
        if why and REPORTING and workflow.execution_settings is None:
            terminal.refuse(f"{outputs[0]} is out of date: {why}. Run the workflow before you ask for the report.")
        elif workflow.execution_settings and workflow.touch and not workflow.dryrun:
            provenance.vouch(log, call)
        elif why and not noticed:
            workflow.dag.forcefiles.update(outputs)
            terminal.say(f"will make {outputs[0]} again: {why}")


def choose_python():
    """Jobs use this Python. In a conda environment they use that one's, with this copy of ptamap."""
    if "CONDA" not in {method.name for method in workflow.deployment_settings.deployment_method}:
        os.environ.update(PTAMAP_PYTHON=sys.executable, PTAMAP_SOURCE="")
        return
    link = Path(".snakemake/ptamap-source/ptamap").absolute()
    if workflow.is_main_process:
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(Path(terminal.__file__).parents[1])
    os.environ.update(PTAMAP_PYTHON="python", PTAMAP_SOURCE=str(link.parent))


def files_behind(paths):
    """These files, and all that the rules make on the way to them."""
    found, waiting = set(), list(paths)
    while waiting:
        path = workflow.pathvars.apply(str(waiting.pop()))
        for maker in (maker for maker in workflow.rules if path not in found and maker.is_producer(path)):
            wildcards = maker.get_wildcards(path)
            found.update(map(str, maker.expand_output(wildcards)[0]))
            waiting += maker.expand_input(wildcards)[0]
    return found


def is_news(record):
    """Whether a message of Snakemake's says more than that a job was chosen or has ended."""
    return not str(record.msg).startswith(("Select jobs", "Execute ", "Finished jobid", "Assuming unrestricted"))


def estimates():
    """The rule and the seconds of each job to run. One that would not fit into memory is refused here."""
    jobs = workflow.dag.needrun_jobs(exclude_finished=False)
    return [(job.rule.name, job.resources.get("cpu_seconds", 0)) for job in jobs if job.log]


def close():
    """End a run with where the results are or why it failed, and a dry run with how long it would take."""
    if workflow.execution_settings is None:
        return
    if workflow.dryrun:
        if workflow.scheduler:
            run_summary.outlook(estimates(), workflow.resource_settings.cores)
        return
    # Only a run whose graph could be built has a scheduler, and one with nothing to do calls no hook.
    if workflow.scheduler is None or (not STATE and any(workflow.dag.needrun_jobs())):
        run_summary.failure([], RESULTS)
        return
    jobs = [job for job in workflow.dag.jobs if job.log]
    logs = [Path(job.log[0]) for job in jobs]
    if "started" in STATE and "succeeded" not in STATE:
        run_summary.failure([log for log in logs if log.exists() and log.stat().st_mtime >= STARTED - 1], RESULTS)
    else:
        made = files_behind(files_of(*TARGETS)) | {str(path) for job in jobs for path in job.output}
        run_summary.success(RESULTS, logs, REMARKS, made)


CHECKED, STATE = set(), set()
choose_python()
if workflow.is_main_process and not IS_MODULE:
    os.environ[terminal.GATHERED] = "1"
    atexit.register(close)
    if "RULES" in {kind.name for kind in workflow.output_settings.quiet or ()}:
        logger.addFilter(is_news)


onstart:
    work = estimates()
    with terminal.refusing():
        locking.claim(RESULTS)
    if not workflow.touch:
        run_summary.outlook(work, workflow.resource_settings.cores if workflow.local_exec else None)
    STATE.add("started")


onsuccess:
    STATE.add("succeeded")
