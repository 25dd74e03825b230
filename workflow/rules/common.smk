"""The plan, and the one rule template that every stage uses.

`ptamap.planning` decides which jobs exist, what each reads and what it costs. The other files here
name the rules and say where their outputs go.
"""

import hashlib
import json
import os
import re
import sys
import time
import warnings
from pathlib import Path

from snakemake.utils import min_version

from ptamap.config.loading import load, read_yaml
from ptamap.errors import InputError, PtamapWarning
from ptamap.files import write_text
from ptamap.planning.locking import claim
from ptamap.planning.plan import Plan
from ptamap.timing import availability

min_version("9.10")


def say(text):
    print(f"ptamap {text}", file=sys.stderr, flush=True)


def refuse(problem):
    """Stop with the message alone; Snakemake would wrap an exception in a traceback."""
    say(f"error: {problem}")
    os._exit(1)


def make_plan():
    """Validate ./config.yaml, or else the one beside the Snakefile, with Snakemake's overrides on top."""
    base = Path("config.yaml") if Path("config.yaml").exists() else Path(workflow.basedir, "config.yaml")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PtamapWarning)
        try:
            # Snakemake has merged these already, but lets a repeated key pass.
            for overlay in workflow.overwrite_configfiles:
                read_yaml(Path(overlay))
            plan = Plan(load(base, config))
        except InputError as problem:
            refuse(problem)
    if workflow.is_main_process:
        os.environ[availability.VERDICT] = str(availability.works("tempo2"))
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            say(f"warning: {message}")
        for name, engine in plan.engines.items():
            say(f"times {name} with the {engine} engine")
    return plan


PLAN = make_plan()
RESULTS = os.path.normpath(os.path.expanduser(PLAN.config.results_dir))
OUTPUTS, RECORDS = {}, {}
# Jobs are shell commands because Snakemake's `script:` cannot start a Python whose path has a space.
RUNNER = [sys.executable, os.path.join(workflow.basedir, "workflow", "scripts", "task.py")]
# Snakemake notices a changed recipe only while it has its records, which results copied without
# .snakemake lack. So each job leaves a receipt, and one whose receipt is wrong depends on this new file.
NOW = ".snakemake/ptamap-now"
if workflow.is_main_process:
    write_text(NOW, f"{time.time()}\n")


onstart:
    try:
        claim(Path(RESULTS))
    except InputError as problem:
        refuse(problem)
    except OSError as problem:
        refuse(f"results_dir: {problem}. Choose a folder that you can write to.")


onsuccess:
    # Warnings scroll past among the jobs, so point to them once more.
    for table in PLAN.tasks("pulsar_table"):
        notes = Path(outputs_of(table)[1])
        if notes.exists() and "No warnings." not in notes.read_text(encoding="utf-8"):
            say(f"warning: read {notes} before you use the results of {table.wildcards['array']}.")


def filled(patterns, task):
    return {key: pattern.format(**task.wildcards) for key, pattern in patterns[task.rule].items()}


def outputs_of(task):
    return list(filled(OUTPUTS, task).values())


def inputs_of(task):
    receipt = Path(filled(RECORDS, task)["receipt"])
    current = not workflow.is_main_process or (receipt.exists() and receipt.read_text() == task.key)
    return [*(outputs_of(parent)[0] for parent in task.parents), ancient(NOW) if current else NOW]


def order_for(task):
    """A file that tells task.py what to do, named by its content. A sweep's is too long for a command line."""
    inputs = {parent.key: outputs_of(parent)[0] for parent in task.parents}
    text = json.dumps({"recipe": task.recipe, "inputs": inputs, "outputs": filled(OUTPUTS, task), **filled(RECORDS, task)})
    path = f".snakemake/ptamap-orders/{hashlib.sha256(text.encode()).hexdigest()[:24]}.json"
    if not os.path.exists(path):
        write_text(path, text)
    return path


def target(*names):
    """The input function of a target rule."""

    def files(wildcards):
        if len(names) == 1 and names[0] in PLAN.refusals:
            refuse(f"cannot make {names[0]}. {PLAN.refusals[names[0]]}")
        tasks = [task for name in names for task in PLAN.targets.get(name, [])]
        if not tasks:
            refuse("the config asks for nothing here. Add an entry under `arrays` or `sweeps`.")
        return [path for task in tasks for path in outputs_of(task)]

    return files


def stage(name, doc, shown=None, category=None, **outputs):
    """Define the rule `name`, if the plan has jobs for it.

    Outputs lie below the results folder. The one called `shown` goes into the report, with the
    caption workflow/report/NAME.rst. A job's recipe holds its settings and a hash of its code, its
    input files and everything upstream, so a change to any of them makes Snakemake run it again.
    """
    tasks = PLAN.tasks(name)
    if not tasks:
        return
    first = next(iter(outputs.values()))
    paths = {key: f"{RESULTS}/{pattern}" for key, pattern in outputs.items()}
    OUTPUTS[name] = dict(paths)
    if shown:
        labels = {"result": Path(outputs[shown]).stem, **{key: f"{{{key}}}" for key in tasks[0].wildcards if key != "name"}}
        paths[shown] = report(paths[shown], caption=f"../report/{name}.rst", category=category, labels=labels)
    if "folder" in paths:
        paths["folder"] = directory(paths["folder"])
    # Every wildcard matches only the plan's values, so no two rules can claim one file.
    allowed = {key: "|".join(sorted({re.escape(task.wildcards[key]) for task in tasks})) for key in tasks[0].wildcards}
    stem = re.sub(r"\.(nc|pdf)$", "", first)
    RECORDS[name] = {"receipt": f"{RESULTS}/.receipts/{stem}.key", "log": f"{RESULTS}/logs/{stem}.log"}

    def job(wildcards):
        return PLAN.task(name, wildcards)

    rule:
        name:
            name
        input:
            lambda wildcards: inputs_of(job(wildcards)),
        output:
            **paths,
        params:
            order=lambda wildcards: order_for(job(wildcards)),
        log:
            RECORDS[name]["log"],
        wildcard_constraints:
            **allowed,
        threads: lambda wildcards: job(wildcards).cost.threads
        resources:
            mem_mb=lambda wildcards, attempt: attempt * job(wildcards).cost.memory_mb,
            runtime=lambda wildcards, attempt: attempt * job(wildcards).cost.runtime_min,
        group:
            lambda wildcards: f"small{job(wildcards).tier}" if job(wildcards).small else None
        shell:
            "{RUNNER:q} {params.order:q} {threads}"

    workflow.get_rule(name).docstring = doc


def figure(name, doc, category):
    """Define a rule that draws results/figures/NAME.pdf and NAME.png."""
    stage(name, doc, "png", category, pdf="figures/{name}.pdf", png="figures/{name}.png")
