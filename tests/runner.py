"""Running the real workflow in a scratch folder."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import yaml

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
    for arguments in re.findall(r"-m ptamap\.pipeline\.jobs (.*)", said):
        log, _threads, paths, _, call = shlex.split(arguments)
        job = Job(call, json.loads(paths)["input"], json.loads(paths)["output"], log)
        jobs |= dict.fromkeys(job.outputs.values(), job)
    return jobs
