"""The config, and the words that the rules are written in.

A look-up is a function of a `Scope`: the config together with a job's wildcards. Those that give a rule's derived
settings, conditions and cost live in ptamap.pipeline.planning, in the module that has the name of its rule file.
"""

import json
import os
import re
from pathlib import Path

from snakemake.utils import min_version

import ptamap
from ptamap.errors import WARNING, InputError
from ptamap.io.engines import availability
from ptamap.pipeline import terminal
from ptamap.pipeline.config.loading import load, read_yaml
from ptamap.pipeline.config.scope import Scope, frequency_label
from ptamap.pipeline.config.user_files import files_named_in
from ptamap.pipeline.jobs import provenance
from ptamap.pipeline.planning import checks, costs, releases
from ptamap.pipeline.planning.calls import Keys, Step, share
from ptamap.pipeline.planning.maps import is_small
from ptamap.pipeline.snakemake_internals import SnakemakeInternals

min_version("9.27")

# Every job runs the function that its param `call` names. `script:` cannot start a Python whose path has a space.
STEP = (
    'env ${{PTAMAP_SOURCE:+"PYTHONPATH=$PTAMAP_SOURCE"}} "$PTAMAP_PYTHON" -P -m ptamap.pipeline.jobs '
    "{log:q} {threads} {params.paths:q} <<< {params.call:q}"
)
PACKAGE = Path(ptamap.__file__).parent
SNAKEMAKE = SnakemakeInternals(workflow)
IS_MODULE = SNAKEMAKE.is_module()


def read_config():
    """./config.yaml, or else the one beside the Snakefile, under Snakemake's overrides. A module has only those."""
    own = Path("config.yaml") if Path("config.yaml").exists() else Path(workflow.basedir, "config.yaml")
    # Snakemake has merged these already, but lets a repeated key pass.
    for overlay in SNAKEMAKE.config_files():
        read_yaml(overlay)
    root = Scope(load(None if IS_MODULE else own, config))
    if SNAKEMAKE.uses_conda():
        # environment.yml gives the jobs both timing packages, whatever this Python has.
        for variable in availability.VERDICTS.values():
            os.environ.setdefault(variable, "1")
    if SNAKEMAKE.is_main_process():
        releases.check_folders(root)
        if not releases.missing(root):
            check_config(root)
    return root


def check_config(root):
    """Refuse what cannot work, and print the warnings and the engines."""
    REMARKS.extend(checks.check(root))
    for remark in REMARKS:
        terminal.say_once(WARNING + remark)
    for name, engine in checks.engines(root).items():
        terminal.say_once(f"ptamap times {name} with the {engine} engine")


def await_downloads():
    """Put off a target until the releases' files are there. The config is checked once they all are."""
    for folder in releases.missing(ROOT):
        checkpoints.retrieve.get(folder=folder)
    if AWAITED:
        AWAITED.clear()
        check_config(ROOT)


def look_up(function):
    """A look-up as a function of wildcards, as Snakemake wants it."""

    def of_wildcards(wildcards):
        with terminal.refusing():
            if AWAITED and "array" in wildcards.keys() and releases.missing(ROOT):
                raise InputError("A release's files are still to be brought. Run the target `releases` first.")
            return function(ROOT.at(**wildcards))

    return of_wildcards


# ---- Params


def call(step, *keys, **named):
    """The params of a rule that runs this step with these config keys. `Keys` says how they are written."""
    return call_one_of(lambda scope: "only", {"only": Step(step, *keys, **named)})


def call_one_of(choose, steps):
    """The same for a rule whose `Step` is the one of `steps` that the look-up `choose` names.

    The param `call` holds the step, its settings, and hashes of its code and of the user's files. So Snakemake
    runs the job again when any of those changes.
    """

    def describe(scope):
        step = steps[choose(scope)]
        return provenance.describe_call(step.name, step.settings(scope))

    def described(wildcards):
        text = look_up(describe)(wildcards)
        check_outputs(described, wildcards, text)
        return text

    return {"call": described, "paths": named_paths}


def named_paths(wildcards, input, output):
    """A job's datasets and outputs by their names. The user's files are left out, since they may be thousands."""
    datasets = {name: paths for name, paths in input.items() if name != "files"}
    return json.dumps({"input": datasets, "output": dict(output.items())})


# ---- Inputs


def spelled(path):
    """The path of one of the user's files, such that a module's prefix does not move it."""
    return os.path.abspath(path) if SNAKEMAKE.has_path_prefix() else os.path.normpath(path)


def declared(files):
    """The files that a look-up lists, as inputs. Those that cannot be are still covered by the call's hash.

    That is a path with { } or <, which Snakemake would expand, and a table that comes with ptamap.
    """

    def inputs(scope):
        own = (path for path in files(scope) if not path.is_relative_to(PACKAGE))
        return [spelled(path) for path in own if not re.search("[{}<]", str(path))]

    return look_up(inputs)


def files_of_keys(*keys, **named):
    """The user's files that these config keys name, as inputs."""
    settings = Keys(*keys, **named).settings
    return declared(lambda scope: [path for paths in files_named_in(settings(scope)).values() for path in paths])


def filled(pattern, scope):
    """A path with the scope's wildcards. A figure's `later` stands for a frequency."""
    frequency = {"frequency": frequency_label(scope.frequency_hz)} if "later" in scope.wildcards else {}
    return expand(pattern, **{**scope.wildcards, **frequency})[0]


def one(pattern, choose=lambda scope: scope):
    """An input with a wildcard that the output lacks, and that `choose` or the figure's name supplies."""
    return look_up(lambda scope: filled(pattern, choose(scope)))


def each(pattern, over):
    """An input for each scope that the look-up `over` lists."""
    return look_up(lambda scope: [filled(pattern, inner) for inner in over(scope)])


def shares(pattern, jobs):
    """An input for each of the jobs that share some work."""
    return each(pattern, lambda scope: [scope.at(job=str(job)) for job in jobs(scope)])


def last_datasets(scope):
    """The last datasets of an array's products, which hold the warnings of all steps before them."""
    return [path for path in product_files(scope) if path.endswith(".nc")]


def has(product):
    """The condition that an array lists this among its products."""
    return look_up(lambda scope: product in scope.pulsars.products)


# ---- Resources. A rule that states none gets the usual ones, at the end of the Snakefile.


def needs(cost):
    """A rule's resources. A second attempt gets twice the memory and time."""
    estimate = look_up(cost)
    return {
        "mem_mb": lambda wildcards, attempt: attempt * estimate(wildcards).memory_mb,
        "runtime": lambda wildcards, attempt: attempt * estimate(wildcards).runtime_min,
        "cpu_seconds": lambda wildcards: 1 + int(estimate(wildcards).seconds),
    }


def cores(cost):
    """A rule's threads."""
    return look_up(lambda scope: cost(scope).threads)


def small(phase):
    """A rule's group on a cluster, unless its array is large. Jobs that run long lie between the three phases."""
    return look_up(lambda scope: phase if "array" not in scope.wildcards or is_small(scope) else None)


# ---- Wildcards


def any_of(names):
    """A wildcard constraint that admits these names."""
    return "|".join(map(re.escape, names)) or "(?!)"


def arrays_where(condition):
    """A wildcard constraint that admits the arrays for which a look-up is true."""
    with terminal.refusing():
        return any_of(array.name for array in ROOT.arrays() if condition(array))


REMARKS = []
with terminal.refusing():
    ROOT = read_config()
    AWAITED = releases.missing(ROOT)


pathvars:
    results=os.path.normpath(os.path.expanduser(ROOT.config.results_dir)),


wildcard_constraints:
    array=arrays_where(lambda array: True),
    sweep=any_of(ROOT.config.sweeps),
    frequency=r"[\d.e+-]+nHz",
    # Figures name a frequency only if it is not the array's first.
    later=r"(_[\d.e+-]+nHz)?",
    model="earth|full",
    job=r"0|[1-9]\d*",
