"""Every product and target, end to end."""

import numpy as np
import pandas as pd
import pytest
from mocks import uneven_pulsar, with_own_noise, write_feather
from runner import MAPS, SMALL, configure, snakemake

from ptamap.io import store
from workflow.scripts.common.config.loading import merge


@pytest.mark.long
def test_feather_files_go_through_every_product(tmp_path, rng):
    (tmp_path / "my data").mkdir()
    for i in range(12):
        pulsar = with_own_noise(rng, uneven_pulsar(rng, f"=J{i}$", years=8 + i / 2, efac=1.0, mystery=1))
        write_feather(tmp_path / f"my data/{i}.feather", pulsar, np.arccos(i / 6 - 0.95), 2.4 * i)
    array = {
        "timing": "my data",
        "products": ["maps", "placement", "sources", "noise", "background", "binaries", "sky", "explanations"],
        "placement": {"candidates": "epta_dr2"},
    }
    blocks = {
        "frequencies_hz": [5e-9, 1.1e-8],
        "maps": {"lmax": 3, "estimator": "wiener"},
        "source_search": {"count": 1},
        "noise_fit": {
            "gamma": 13 / 3,
            "harmonics": 3,
            "chains": 1,
            "draws": 20,
            "effective_draws": 10,
            "max_sweeps": 10_000,
            "free_spectrum": False,
        },
        "binary_search": {"highest_hz": 1.2e-8},
        "sky": {"lmax": 4, "nside": 4, "draws": 4},
    }
    blocks["background"] = {"frequency_count": 3, "null_skies": 9, "jobs": 1, "root_lmax": 1, "live_points": 50}
    configure(tmp_path, merge(SMALL, blocks) | {"arrays": {"real": array}})
    targets = ["results/arrays/real/summary.html", "results/arrays/real/notes.txt", "evidence"]
    targets += [
        "results/arrays/real/sources.csv",
        "results/arrays/real/11nHz/candidates.csv",
        "results/figures/snr_real_full_11nHz.png",
    ]
    said = snakemake(tmp_path, *targets)
    results = tmp_path / "results/arrays/real"
    assert "=J0$_mystery" in said and "=J3$_mystery" in (results / "notes.txt").read_text()
    assert pd.read_csv(results / "pulsars.csv").pulsar[0] == "'=J0$"
    assert not pd.read_csv(results / "sources.csv").detected[0]
    assert pd.read_csv(results / "11nHz/candidates.csv").gain_bits.is_monotonic_decreasing
    assert abs(store.read(results / "background/evidence.nc").log_bayes_isotropic_over_uncorrelated) < 2
    assert (tmp_path / "results/figures/snr_real_full_11nHz.png").exists()
    summary = (results / "summary.html").read_text()
    assert all(words in summary for words in ("What was assumed", "No binary is detected", "The brightest spot"))
    assert "Best: tensor background" not in summary and "is consistent with noise" in summary
    assert summary.count("data:image/png") == 6
    snakemake(tmp_path, targets[0], "--report", "report.html")
    assert "No binary is detected" in (tmp_path / "report.html").read_text().partition("workflow_desc =")[2]


@pytest.mark.long
def test_the_iterative_solver_gives_the_dense_map(tmp_path):
    wiener = merge(SMALL, {"maps": {"estimator": "wiener", "epsilon": 1e-9, "lmax": 5}})
    found = []
    for solver in ("dense", "iterative"):
        snakemake(configure(tmp_path, merge(wiener, {"maps": {"solver": solver}})), MAPS)
        found.append(store.read(tmp_path / MAPS))
    assert np.abs(found[0].strain - found[1].strain).max() < 1e-6 * np.abs(found[0].strain).max()
    assert float((found[1].uncertainty / found[0].uncertainty).mean()) == pytest.approx(1, abs=0.08)


@pytest.mark.long
def test_the_long_studies_at_a_small_size(tmp_path):
    array = {"count": 12, "products": ["background", "partim"], "sources": [], "injected_background": {"nside": 4}}
    checks = {"isotropic_skies": 3, "dipole_strengths": [1], "dipole_skies": 2, "null_skies": 19, "jobs": 1}
    search = {
        "array": "b",
        "measure": "sources",
        "fixed": {"sources": SMALL["sources"], "injected_background": None},
        "jobs": 1,
    }
    settings = SMALL | {
        "arrays": {"b": array},
        "background": {"frequency_count": 3, "root_lmax": 1, "calibration": checks},
        "galaxy": {"counts": [50, 500], "lmax": 8, "populations": ["disc"], "skies": ["smooth"], "realisations": 1},
        "sweeps": {
            "errors": search | {"variants": {"$exact": {"array.count": 60}, "_poor": {"array.distance_error_pc": 100}}}
        },
    }
    snakemake(configure(tmp_path, settings), "galaxy", "calibration", "sweeps", "results/arrays/b/partim")
    results = tmp_path / "results"
    assert store.read(results / "galaxy/galaxy.nc").recoverable_multipole.diff("count").min() > 0
    assert store.read(results / "arrays/b/background/calibration.nc").sizes["sky"] == 5
    assert store.read(results / "sweeps/errors/sweep.nc").coherent.values.tolist() == [1, 0]
    assert len(list(results.glob("arrays/b/partim/*.tim"))) == 12
