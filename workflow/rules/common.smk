"""The config, and the words that the rules are written in.

A look-up is a function of a `Scope`: the config together with a job's wildcards. Those that give a rule's derived
settings, conditions and cost live in the settings.py of its analysis.
"""

import json
import os
import re
import sys
from pathlib import Path

from snakemake.utils import min_version

import ptamap
from ptamap.errors import InputError
from ptamap.io.engines import availability
from ptamap.noise.background_spectra import BUILT_IN
from workflow import scripts
from workflow.scripts.common import costs
from workflow.scripts.common.analyses import product_outputs, target_outputs
from workflow.scripts.common.calls import Call, Keys, Step, share
from workflow.scripts.common.config import checks
from workflow.scripts.common.config.arrays import scope_of
from workflow.scripts.common.config.loading import read_yaml
from workflow.scripts.common.config.schema import load
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.user_files import files_named_in
from workflow.scripts.common.declarations import Files, Output, listed
from workflow.scripts.common.graph import Question
from workflow.scripts.common.jobs import provenance
from workflow.scripts.common.run import snakemake_internals, terminal
from workflow.scripts.maps.settings import is_small
from workflow.scripts.releases import settings as releases

min_version("9.27")

# Every job runs the function that its param `call` names. `script:` cannot start a Python whose path has a space.
STEP = (
    'env ${{PTAMAP_SOURCE:+"PYTHONPATH=$PTAMAP_SOURCE"}} "$PTAMAP_PYTHON" -P "$PTAMAP_WORKFLOW"/scripts/job.py '
    "{log:q} {threads} {params.paths:q} <<< {params.call:q}"
)
PACKAGE, REPOSITORY = Path(ptamap.__file__).parent, Path(scripts.__file__).parents[2]
ENVIRONMENT = str(REPOSITORY / "environment.yml")
IS_MODULE = not REPOSITORY.samefile(workflow.basedir)


def read_config():
    """./config.yaml, or else the one beside the Snakefile, under Snakemake's overrides. A module has only those."""
    own = Path("config.yaml") if Path("config.yaml").exists() else REPOSITORY / "config.yaml"
    # Snakemake has merged the files of --configfile already, but lets a repeated key pass.
    for option, word in zip(sys.argv, sys.argv[1:]):
        if option.startswith("--configfile") and Path(word).is_file():
            read_yaml(Path(word))
    if snakemake_internals.uses_conda(workflow):
        # environment.yml gives the jobs both timing packages, whatever this Python has.
        for variable in availability.VERDICTS.values():
            os.environ.setdefault(variable, "1")
    return scope_of(load(None if IS_MODULE else own, config))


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
    """The params of a rule that runs this `Step` with these config keys."""
    return call_one_of(None, {None: Step(step, *keys, **named)})


def call_one_of(choose, steps):
    """The same for a rule whose `Step` is the one of `steps` that the key or look-up `choose` names.

    The param `call` holds the step, its settings, and hashes of its code and of the user's files. So Snakemake
    runs the job again when any of those changes.
    """

    def describe(scope):
        step = declared.step(scope)
        text = provenance.describe_call(step.name, step.settings(scope), step.then, step.uses)
        check_outputs(declared, scope, text)
        return text

    CALLS.append(declared := Call(choose, steps))
    described = look_up(describe)
    described.declared = declared
    return {"call": described, "paths": named_paths}


def draw(module, *keys, **named):
    """The params of a rule whose outputs are each a `figure` of this module."""
    step, keys = "common.plotting.style.draw_all", ("figures.style", "figures.titles", *keys)
    return call(step, *keys, module=lambda scope: module, uses=[module], **named)


def named_paths(wildcards, input, output):
    """A job's datasets and outputs by their names. The user's files are left out, since they may be thousands."""
    datasets = {name: paths for name, paths in input.items() if name != "files"}
    return json.dumps({"input": datasets, "output": dict(output.items()), "cache": str(RESULTS / "cache")})


# ---- Inputs


def outputs_of(files):
    """An input made of the outputs that a look-up lists."""

    def paths(scope):
        outputs = files(scope)
        return list(map(GRAPH.path, outputs)) if isinstance(outputs, list) else GRAPH.path(outputs)

    return lambda wildcards: (wildcards.append(files) or []) if isinstance(wildcards, Question) else look_up(paths)(wildcards)


def dataset_of(rule, **how):
    """The output `nc` of a rule, as an input that depends on the config. `Files` explains the arguments."""
    return outputs_of(Files(lambda scope: f"{rule(scope) if callable(rule) else rule}.nc", **how))


def of_products(ending, others=()):
    """The outputs with this ending to their names, among an array's products and some other `Files`."""

    def outputs(scope):
        every = [output for files in others for output in listed(files(scope))] + product_outputs(scope)
        return [output for output in GRAPH.each(every) if output.name.endswith(ending)]

    return outputs_of(outputs)


def spelled(path):
    """The path of one of the user's files, such that a module's prefix does not move it."""
    return os.path.abspath(path) if IS_MODULE and RESULTS != RESULTS_DIR else os.path.normpath(path)


def user_files(files):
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
    return user_files(lambda scope: [path for paths in files_named_in(settings(scope)).values() for path in paths])


def wanted(target, otherwise):
    """The input of a target's rule. If the config gives it nothing, `otherwise` says why."""

    def files(scope):
        await_downloads()
        if not (outputs := GRAPH.each(target_outputs(ROOT, target))):
            raise InputError(otherwise)
        checks.check_jobs(GRAPH.behind(outputs))
        return list(dict.fromkeys(map(GRAPH.path, outputs)))

    return look_up(files)


# ---- Outputs


def shown(path, caption, category):
    """An output that the report shows, with the text of workflow/report/CAPTION.rst."""
    whose = re.search(r"{(array|sweep)}", path)
    return report(path, caption=f"../report/{caption}.rst", category=category, subcategory=whose and whose[0])


def figure(function, name, category):
    """The PDF and the PNG that a function draws. The report shows the second, with the caption of its name."""
    path = f"<results>/figures/{name}"
    return {f"{function}_pdf": f"{path}.pdf", f"{function}_png": shown(f"{path}.png", function, category)}


# ---- Resources. A rule that states none is a light one, and gets the profile's defaults.


def needs(cost):
    """The resources of the rule whose params came last. A second attempt gets twice the memory and time."""
    CALLS[-1].cost, estimate = cost, look_up(cost)
    return {
        "mem_mb": lambda wildcards, attempt: attempt * estimate(wildcards).memory_mb,
        "runtime": lambda wildcards, attempt: attempt * estimate(wildcards).runtime_min,
    }


def cores(cost):
    """A rule's threads."""
    return look_up(lambda scope: cost(scope).threads)


def small(phase):
    """A rule's group on a cluster, unless its array is large. Jobs that run long lie between the three phases."""
    return look_up(lambda scope: phase if "array" not in scope.wildcards or is_small(scope) else None)


def any_of(names):
    """A wildcard constraint that admits these names."""
    return "|".join(map(re.escape, names)) or "(?!)"


CALLS = []
with terminal.refusing():
    ROOT = read_config()
AWAITED = releases.missing(ROOT)
RESULTS = RESULTS_DIR = Path(os.path.normpath(os.path.expanduser(ROOT.config.results_dir)))


pathvars:
    results=str(RESULTS_DIR),


wildcard_constraints:
    array=any_of(ROOT.by_name),
    sweep=any_of(ROOT.config.sweeps),
    frequency=r"[\d.e+-]+nHz",
    # Figures name a frequency only if it is not the array's first.
    later=r"(_[\d.e+-]+nHz)?",
    model="earth|full",
    spectrum=any_of([*BUILT_IN, *(name for array in ROOT.arrays() for name in array.settings.noise_fit.spectra)]),
    job=r"0|[1-9]\d*",
