"""Every rule, on tiny arrays. Snakemake plans the jobs, and they run in this process, which spares their starts."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.image import imread
from mocks import offset_deg
from runner import ROOT, SOURCE, configure, planned_jobs, rules_in, snakemake

from ptamap.io import store
from ptamap.response.directions import angles
from workflow.scripts.common.jobs.running import run_job
from workflow.scripts.common.plotting import style

NOISY = {"count": 6, "sources": [], "observation": {"span_yr": 10, "cadence_days": 120}, "noise": {"white_ns": 100}}
WITH_BACKGROUND = NOISY | {"injected_background": {"nside": 4, "amplitude": 1e-14}}
BINARY = {"ra_deg": 47, "dec_deg": -21, "frequency_hz": 1e-8, "chirp_mass_msun": 1e9, "strain": 1e-13}
ITERATIVE = {"solver": "iterative", "estimator": "wiener"}
SETTINGS = {
    "engine": "builtin",
    "paper": {"psf_lmax": 4},
    "sources": [SOURCE],
    "arrays": {
        "long": {"count": 40, "products": ["maps", "placement", "sources"]},
        "short": {"count": 40, "min_distance_kpc": 0.0005, "max_distance_kpc": 0.002, "products": ["maps"]},
        "stochastic": WITH_BACKGROUND | {"count": 10, "products": ["background"]},
        "north": WITH_BACKGROUND | {"products": ["partim", "targets", "sensitivity"]},
        "south": WITH_BACKGROUND | {"count": 3, "products": ["maps"], "maps": ITERATIVE},
        "world": {
            "combine": ["north", "south"],
            "sources": [BINARY],
            "products": ["noise", "background", "binaries", "sky", "explanations", "sensitivity"],
        },
    },
    "maps": {"lmax": 4, "nside": 4, "models": ["full"]},
    "placement": {"candidates": "epta_dr2"},
    "source_search": {"count": 1, "pulsar_term": False},
    "noise_fit": {"harmonics": 3, "chains": 1, "draws": 20, "effective_draws": 5, "max_sweeps": 100}
    | {"bayes_factor_error": 2, "published": "nanograv15", "compare": ["running_power_law"]},
    "binary_search": {"count": 1, "lowest_hz": 9e-9, "highest_hz": 1.1e-8},
    "targets": "galaxies.csv",
    "host_galaxies": "galaxies.csv",
    "sky": {"lmax": 3, "nside": 4, "draws": 2},
    "background": {"frequency_count": 3, "null_skies": 9, "jobs": 1, "lmax": 1, "root_lmax": 1, "live_points": 50}
    | {"calibration": {"isotropic_skies": 3, "dipole_strengths": [1], "dipole_skies": 2, "null_skies": 19, "jobs": 1}},
    "sweeps": {
        "size": {"array": "long", "grid": {"array.count": [20, 30]}, "jobs": 1},
        "search": {"array": "long", "measure": "sources", "grid": {"array.count": [20]}, "jobs": 1},
        "curves": {"array": "north", "measure": "sensitivity", "grid": {"array.count": [4, 6]}, "jobs": 1},
    },
    "galaxy": {"counts": [50, 200], "lmax": 6, "populations": ["disc"], "skies": ["smooth"], "white_ns": [100]}
    | {"realisations": 1},
}
TARGETS = "all", "calibration", "galaxy", "results/figures/evidence_stochastic.png"
TARGETS += "results/arrays/stochastic/background/evidence.csv", "results/figures/pulsar_noise_north.png"
TARGETS += "results/arrays/long/summary.html", "results/arrays/north/noise/outliers.csv"


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """The folder, and what a dry run printed there."""
    folder = configure(tmp_path_factory.mktemp("every rule"), SETTINGS)
    (folder / "galaxies.csv").write_text("name,ra_deg,dec_deg,frequency_hz,distance_mpc\nhost,47,-21,1e-8,100\n")
    # These are no commands, so Snakemake itself must write them.
    said = snakemake(folder, *(f"results/sweeps/{name}/plan.json" for name in SETTINGS["sweeps"]))
    return folder, said + snakemake(folder, *TARGETS, "--dry-run", "--printshellcmds")


@pytest.fixture(scope="module")
def results(planned, hurried):
    folder, jobs = planned[0], planned_jobs(planned[1])

    def make(job):
        if not Path(job.log).exists():
            for paths in job.inputs.values():
                for path in [paths] if isinstance(paths, str) else paths:
                    if path in jobs:
                        make(jobs[path])
            run_job(job.call, job.inputs, job.outputs, 1, job.log, "results/cache")

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setitem(style._STYLE, "savefig.dpi", 40)
        for job in jobs.values():
            make(job)
    return folder / "results"


def test_the_config_reaches_every_rule(planned):
    text = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*.smk"))
    assert rules_in(planned[1]) - {"calibration", "galaxy"} == set(re.findall(r"^rule (\w+):", text, re.MULTILINE))


def test_every_job_writes_what_its_rule_declares(planned, results):
    for name, job in planned_jobs(planned[1]).items():
        path = results.parent / name
        if path.suffix == ".nc" and "posterior" not in path.name:
            assert json.loads(job.call)["settings"] in json.loads(store.read(path).settings).values(), name
        elif path.suffix == ".png":
            assert imread(path)[..., :3].std() > 0.03, name
        else:
            assert path.exists(), name


@pytest.mark.parametrize("name", ["long/sources.nc", "world/binaries.nc"])
def test_the_source_comes_out_where_it_was_put(results, name):
    found = store.read(results / "arrays" / name).isel(source=0)
    # In the thinnest of Gaussian regions, 2.5 times the 90% radius is 4.1σ. And the region is no guess.
    assert found.detected and offset_deg(found, *angles(47, -21)) < 2.5 * found.radius90_arcmin / 60
    assert found.area90_deg2 < 41253 / 4


def test_a_changed_experiment_is_not_held_against_the_paper(results):
    verdicts = pd.read_csv(results / "claims.csv").verdict
    assert set(verdicts) == {"agrees", "paper is wrong", "not judged: other settings"}
    assert verdicts.value_counts()["paper is wrong"] == 7
