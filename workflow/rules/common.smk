"""The config, and the look-ups that the rules are written with.

A look-up is a function of a `Scope`: the config together with a job's wildcards. Those that give a step's
settings, files and cost live in ptamap.config.
"""

import os
import re
import sys
import time
from pathlib import Path

from snakemake.utils import min_version

from ptamap.pipeline import terminal
from ptamap.pipeline.planning import checks
from ptamap.pipeline.planning import costs
from ptamap.pipeline.config.loading import load, read_yaml
from ptamap.pipeline.config.scope import Scope, frequency_label
from ptamap.errors import WARNING, InputError
from ptamap.pipeline.jobs import provenance
from ptamap.io.engines import availability

min_version("9.27")

# Every job runs the function that its param `call` names. `script:` cannot start a Python whose path has a space.
STEP = (
    'env ${{PTAMAP_SOURCE:+"PYTHONPATH=$PTAMAP_SOURCE"}} "$PTAMAP_PYTHON" -P -m ptamap.pipeline.jobs {log:q} {threads} '
    "{input._names:q} {output._names:q} {input:q} {output:q} <<< {params.call:q}"
)
ENVIRONMENT = "../../environment.yml"
IS_MODULE = not workflow.modifier.is_main_snakefile()


def read_config():
    """./config.yaml, or else the one beside the Snakefile, under Snakemake's overrides. A module has only those."""
    own = Path("config.yaml") if Path("config.yaml").exists() else Path(workflow.basedir, "config.yaml")
    # Snakemake has merged these already, but lets a repeated key pass.
    for overlay in workflow.overwrite_configfiles:
        read_yaml(Path(overlay))
    root = Scope(load(None if IS_MODULE else own, config))
    if workflow.is_main_process:
        REMARKS.extend(checks.check(root))
        for remark in REMARKS:
            terminal.say_once(WARNING + remark)
        for name, engine in checks.engines(root).items():
            terminal.say_once(f"ptamap times {name} with the {engine} engine")
        os.environ.update({availability.VERDICT: str(availability.works("tempo2"))})
    return root


def look_up(function):
    """A look-up as a function of wildcards, as Snakemake wants it."""

    def of_wildcards(wildcards):
        with terminal.refusing():
            return function(ROOT.at(**wildcards))

    return of_wildcards


def call(step, settings=lambda scope: {}, files=lambda scope: []):
    """A rule's one param: its step, the step's settings, and hashes of its code and of the user's files."""

    def described(wildcards):
        text = look_up(lambda scope: provenance.describe_call(step, settings(scope), files(scope)))(wildcards)
        check_outputs(described, wildcards, text)
        return text

    return described


def declared(files):
    """The user's files as inputs. Snakemake would expand { } and < > in a path; the call's hash covers those too."""
    # A module's prefix must not move them.
    spelling = os.path.abspath if workflow.modifier.path_modifier.prefix else os.path.normpath
    return look_up(lambda scope: [spelling(path) for path in files(scope) if not re.search("[{}<]", str(path))])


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
    return look_up(lambda scope: phase if "array" not in scope.wildcards or costs.is_small(scope) else None)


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


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def arrays_where(condition):
    """A wildcard constraint."""
    with terminal.refusing():
        return any_of(array.name for array in ROOT.arrays() if condition(array))


def target(name, *patterns, over=lambda root: [root]):
    """Add files to a target, for each scope that the look-up `over` lists."""
    TARGETS.setdefault(name, []).append((patterns, over))


def product(name, *patterns, when=lambda array: True, target="all"):
    """Say what an entry of an array's `products` asks for, at each frequency and with each response model."""

    def over(root):
        arrays = [array for array in root.arrays() if name in array.pulsars.products and when(array)]
        return [model for array in arrays for frequency in array.frequencies() for model in frequency.models()]

    TARGETS.setdefault(target, []).append((patterns, over))


def files_of(*names, array=None):
    """The files of these targets, or only those of one array."""
    return list(
        dict.fromkeys(
            filled(pattern, scope)
            for name in names
            for patterns, over in TARGETS.get(name, [])
            for scope in over(ROOT)
            for pattern in patterns
            if array in (None, scope.wildcards.get("array"))
        )
    )


def wanted(*names, otherwise):
    """The input of a target's rule. If the config gives it nothing, `otherwise` says why."""

    def files(scope):
        if not (found := files_of(*names)):
            raise InputError(otherwise)
        return found

    return look_up(files)


def has(product):
    """The condition that an array lists this among its products."""
    return look_up(lambda scope: product in scope.pulsars.products)


def datasets_of_products(scope):
    """The last datasets of an array's products, which hold the warnings of all steps before them."""
    return [path for path in files_of("all", array=scope.name) if path.endswith(".nc")]


REMARKS, TARGETS = [], {}
with terminal.refusing():
    ROOT = read_config()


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
