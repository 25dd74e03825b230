"""What surrounds a run: the check of results that Snakemake has no record of, the lock, and the closing lines."""

import atexit
import sys
import time

from ptamap.pipeline import locking, run_summary, upgrading
from ptamap.pipeline.snakemake_internals import is_worth_printing

RESULTS = SNAKEMAKE.results_folder() or Path(ROOT.config.results_dir).expanduser()
STARTED = time.time()
REPORTING = any(re.fullmatch(r"--report(er)?(=.*)?", argument) for argument in sys.argv)


def check_outputs(param, wildcards, call):
    """Compare a job's call with the one in its log, which unlike Snakemake's records travels with the results."""
    if not (SNAKEMAKE.is_main_process() and SNAKEMAKE.compares_params()):
        return
    for job in SNAKEMAKE.jobs_with(param, dict(wildcards)):
        output = job.outputs[0]
        if output in CHECKED or not os.path.exists(output):
            continue
        CHECKED.add(output)
        recorded = SNAKEMAKE.recorded_with(output, call)
        why = provenance.why_stale(job.log, call, vouched=recorded is True)
        if why and SNAKEMAKE.mode() in ("run", "dry") and not UPGRADES:
            announce_upgrade(job.outputs)
        if why and REPORTING and SNAKEMAKE.mode() == "other":
            terminal.refuse(f"{output} is out of date: {why}. Run the workflow before you ask for the report.")
        elif SNAKEMAKE.mode() == "touch":
            provenance.vouch(job.log, call)
        # Where its record has another call, Snakemake runs the job again by itself.
        elif why and recorded is not False and SNAKEMAKE.force(job.outputs):
            terminal.say(f"will make {output} again: {why}")


def announce_upgrade(outputs):
    """Say now, and again among the closing warnings, if these outputs are an earlier release's."""
    if notice := upgrading.notice(outputs, Path(workflow.basedir, "docs")):
        UPGRADES.append(notice)
        terminal.say_once(WARNING + notice)


def choose_python():
    """Jobs use this Python. In a conda environment they use that one's, with this copy of ptamap."""
    if not SNAKEMAKE.uses_conda():
        os.environ.update(PTAMAP_PYTHON=sys.executable, PTAMAP_SOURCE="")
        return
    link = Path(".snakemake/ptamap-source/ptamap").absolute()
    if SNAKEMAKE.is_main_process():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(PACKAGE)
    os.environ.update(PTAMAP_PYTHON="python", PTAMAP_SOURCE=str(link.parent))


def close():
    """End a run with where the results are or why it failed, and a dry run with how long it would take."""
    if SNAKEMAKE.mode() == "dry" and SNAKEMAKE.has_graph():
        run_summary.outlook(SNAKEMAKE.estimates(), SNAKEMAKE.local_cores())
    if SNAKEMAKE.mode() not in ("run", "touch"):
        return
    # A run with nothing to do calls neither hook.
    if not SNAKEMAKE.has_graph() or (not STATE and SNAKEMAKE.estimates()):
        run_summary.failure([], RESULTS)
        return
    logs = [job.log for job in SNAKEMAKE.jobs()]
    if "started" in STATE and "succeeded" not in STATE:
        run_summary.failure([log for log in logs if log.exists() and log.stat().st_mtime >= STARTED - 1], RESULTS)
        return
    made = SNAKEMAKE.files_behind(target_files(*TARGETS))
    if made is not None:
        made |= {path for job in SNAKEMAKE.jobs() for path in job.outputs}
    run_summary.success(RESULTS, logs, UPGRADES + REMARKS, made)


CHECKED, STATE, UPGRADES = set(), set(), []
choose_python()
if SNAKEMAKE.is_main_process() and not IS_MODULE:
    atexit.register(close)


onstart:
    work = SNAKEMAKE.estimates()
    with terminal.refusing():
        locking.claim(RESULTS)
    if SNAKEMAKE.mode() == "run":
        run_summary.outlook(work, SNAKEMAKE.local_cores())
    # The closing lines quote the jobs' logs. Where they cannot, each job speaks for itself.
    if SNAKEMAKE.mode() == "run" and SNAKEMAKE.has_graph() and SNAKEMAKE.jobs():
        os.environ[terminal.GATHERED] = "1"
        logger.addFilter(is_worth_printing)
    STATE.add("started")


onsuccess:
    STATE.add("succeeded")
