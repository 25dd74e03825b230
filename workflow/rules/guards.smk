"""What surrounds a run: the checks of its config and of its earlier results, the lock, and the closing lines."""

import atexit

from ptamap.errors import WARNING
from workflow.scripts.common.analyses import DECLARED
from workflow.scripts.common.graph import Graph
from workflow.scripts.common.run import locking, upgrading
from workflow.scripts.common.run.run_summary import RunSummary

TEXT = "".join((REPOSITORY / f"workflow/rules/{name}.smk").read_text("utf-8") for name in ANALYSES)
NAMES = re.findall(r"^(?:rule|checkpoint) (\w+):", TEXT, re.MULTILINE)
GRAPH = ROOT.shared["graph"] = Graph({name: getattr(rules, name) for name in NAMES})
# A module's prefix, or Snakemake's own key `pathvars`, may have moved results_dir.
RESULTS = Path(rules.catalogue.output.nc).parents[2]
IS_MAIN = snakemake_internals.is_main_process(workflow)
REPORTING = any(re.fullmatch(r"--report(er)?(=.*)?", argument) for argument in sys.argv)


def check_config():
    """Refuse what cannot work, and print the warnings and the engines."""
    RUN.remarks += (remarks := checks.check(ROOT))
    for remark in remarks:
        terminal.say_once(WARNING + remark)
    for name, engine in checks.engines(ROOT).items():
        terminal.say_once(f"ptamap times {name} with the {engine} engine")


def await_downloads():
    """Put off a target until the releases' files are there. The config is checked once they all are."""
    for folder in releases.missing(ROOT):
        checkpoints.retrieve.get(folder=folder)
    if AWAITED:
        AWAITED.clear()
        check_config()


def check_outputs(declared, scope, call):
    """Compare a job's call with the one in its log, which unlike Snakemake's records travels with the results."""
    job = GRAPH.job(Output(NAMES[CALLS.index(declared)], "", scope))
    if not IS_MAIN or job.log in RUN.jobs:
        return
    RUN.jobs[job.log] = job
    if not (os.path.exists(job.paths[0]) and snakemake_internals.compares_params(workflow)):
        return
    recorded = snakemake_internals.recorded_with(workflow, job.paths[0], call)
    why = provenance.why_stale(job.log, call, vouched=recorded is True)
    if snakemake_internals.is_touching(workflow):
        provenance.vouch(job.log, call)
    elif why and REPORTING:
        terminal.refuse(f"{job.paths[0]} is out of date: {why}. Run the workflow before you ask for the report.")
    elif why:
        if not RUN.upgrade and (notice := upgrading.notice(job.paths, REPOSITORY / "CHANGELOG.md")):
            RUN.upgrade = notice
            terminal.say_once(WARNING + notice)
        # Where its record has another call, Snakemake runs the job again by itself.
        if recorded is not False:
            snakemake_internals.force(workflow, job.paths)
            terminal.say(f"will make {job.paths[0]} again: {why}")


def jobs_of_config():
    """The jobs behind all targets."""
    targets = {name for analysis in DECLARED for name in analysis.targets}
    return [] if AWAITED else list(GRAPH.behind(output for name in targets for output in target_outputs(ROOT, name)))


def choose_python():
    """Jobs use this Python. In a conda environment they use that one's, with this copy of ptamap."""
    os.environ.update(PTAMAP_PYTHON=sys.executable, PTAMAP_SOURCE="", PTAMAP_WORKFLOW=str(REPOSITORY / "workflow"))
    if snakemake_internals.uses_conda(workflow):
        link = Path(".snakemake/ptamap-source/ptamap").absolute()
        if IS_MAIN:
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(PACKAGE)
        os.environ.update(PTAMAP_PYTHON="python", PTAMAP_SOURCE=str(link.parent))


RUN = RunSummary(RESULTS, jobs_of_config, cores=lambda: workflow.cores)
choose_python()
if IS_MAIN:
    with terminal.refusing():
        releases.check_folders(ROOT)
        if not AWAITED:
            check_config()
if IS_MAIN and not IS_MODULE:
    logger.addFilter(RUN.listen)
    atexit.register(RUN.close)


onstart:
    with terminal.refusing():
        locking.claim(RESULTS)
    # The closing lines quote the jobs' logs.
    os.environ[terminal.GATHERED] = "1"
    RUN.state = "started"


onsuccess:
    RUN.state = "succeeded"
