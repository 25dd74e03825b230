"""Running the real workflow in a scratch folder."""

import contextlib
import functools
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import yaml
from snakemake.api import SnakemakeApi
from snakemake.settings.types import ConfigSettings, ResourceSettings

from workflow.scripts.common.config.arrays import scope_of

ROOT = Path(__file__).resolve().parents[1]
SOURCE = {"ra_deg": 47, "dec_deg": -21, "h_plus": "3e-14", "h_cross": "-4e-14"}
SMALL = {
    "engine": "builtin",
    "paper": {"enabled": False},
    "sources": [SOURCE],
    "maps": {"lmax": 8, "models": ["full"], "nside": 16},
    "arrays": {"mine": {"count": 120, "min_distance_kpc": 0.0003, "max_distance_kpc": 0.0008, "products": ["maps"]}},
}
MAPS = "results/arrays/mine/10nHz/full/maps.nc"


def configure(folder, settings):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    return folder


def command(*arguments, cores=2, root=ROOT):
    return [
        sys.executable,
        "-m",
        "snakemake",
        *arguments,
        "--cores",
        str(cores),
        "--snakefile",
        str(root / "Snakefile"),
    ]


def snakemake(folder, *arguments, cores=2, root=ROOT, fails=False):
    """Everything that a run printed."""
    environment = os.environ | {"PYTHONPATH": str((root if (root / "src").is_dir() else ROOT) / "src")}
    done = subprocess.run(
        command(*arguments, cores=cores, root=root), cwd=folder, env=environment, capture_output=True, text=True
    )
    assert (done.returncode != 0) == fails, done.stdout + done.stderr
    return done.stdout + done.stderr


def rules_in(said):
    """The rules whose jobs a run listed."""
    return set(re.findall(r"^ *(?:local)?(?:rule|checkpoint) (\w+):", said, re.MULTILINE)) - {"all"}


def pending(folder, *arguments, root=ROOT):
    """The rules that a run would execute."""
    return rules_in(snakemake(folder, *arguments, "-n", root=root))


class Job(NamedTuple):
    """The arguments of `run_job` but its threads."""

    call: str
    inputs: dict
    outputs: dict
    log: str


def planned_jobs(said):
    """The job that makes each file, from a dry run with --printshellcmds."""
    jobs = {}
    for arguments in re.findall(r"/scripts/job\.py (.*)", said):
        log, _threads, paths, _, call = shlex.split(arguments)
        job = Job(call, json.loads(paths)["input"], json.loads(paths)["output"], log)
        jobs |= dict.fromkeys(job.outputs.values(), job)
    return jobs


@functools.cache
def graph():
    """The rules of the Snakefile, which hold for any config."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), SnakemakeApi() as api:
        settings = ConfigSettings(config={"engine": "builtin"})
        loaded = api.workflow(ResourceSettings(cores=1), config_settings=settings, snakefile=ROOT / "Snakefile")
        return loaded._workflow.globals["GRAPH"]


def planned(config):
    """The scope of a config, as the Snakefile makes it."""
    root = scope_of(config)
    root.shared["graph"] = graph()
    return root
