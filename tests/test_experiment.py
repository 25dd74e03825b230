"""The paper's experiment, stage by stage, against independently simulated errors."""

import functools

import numpy as np
import pytest
import scipy.stats
from mocks import simulated

import ptamap
from ptamap.maps.linear import galaxy as galaxy_steps
from workflow.scripts.common.config.arrays import scope_of
from workflow.scripts.common.config.schema import Config
from workflow.scripts.galaxy.steps import galaxy_run
from workflow.scripts.maps import steps as map_steps
from workflow.scripts.timing import steps as timing_steps
from workflow.scripts.timing.keys import Observation

MULTIPOLES = [2, 3, 4, 5, 6, 7, 9, 11]
LONG = [0.12, 0.32, 0.51, 0.84, 0.95, 0.97, 1.0, 1.0]
# Medians of eight seeds, and the range of the modes kept.
EXPECTED = {
    ("long", "earth", "svd"): (LONG, (43, 45)),
    ("long", "full", "svd"): (LONG, (43, 45)),
    ("short", "earth", "svd"): ([0.12, 0.33, 0.65, 1.3, 1.7, 1.2, 1.05, 1.0], (44, 45)),
    ("short", "full", "svd"): ([0.03, 0.07, 0.11, 0.14, 0.17, 0.18, 0.28, 0.55], (134, 138)),
    ("long", "full", "wiener"): ([0.13, 0.27, 0.45, 0.62, 0.68, 0.85, 0.95, 0.97], None),
    ("short", "full", "wiener"): ([0.005] * 7 + [0.01], None),
}
SOURCES = scope_of(Config()).at(array="long").sources


@functools.cache
def observed(array, seed):
    low, high = (1, 5) if array == "long" else (0.0005, 0.002)
    catalogue = timing_steps.mock_catalogue(
        "shell", seed, array, 1.0, None, 500, min_distance_kpc=low, max_distance_kpc=high
    )
    return ptamap.fit_amplitudes(simulated(catalogue, seed, sources=SOURCES), [1e-8])


@pytest.mark.long
@pytest.mark.parametrize("case", EXPECTED, ids="-".join)
def test_reconstruction_errors(case):
    array, model, estimator = case
    expected, kept = EXPECTED[case]
    results = []
    for seed in range(16):
        amplitudes = observed(array, seed)
        svd = map_steps.svd(map_steps.design_matrix(amplitudes, 1e-8, model, 21, 0.3), amplitudes, estimator, None)
        results.append(map_steps.reconstruction(svd, SOURCES, 0.1, None, True))
    errors = np.array([result.relative_error.sel(multipole=MULTIPOLES) for result in results])
    # Medians of 8 and of 16 differ by 0.54 of the scatter between seeds, which is itself estimated from the 16.
    # One of the table's 48 entries then lies beyond this bound once in 100 times. It is rounded to 0.01 or 0.1.
    bound = 0.54 * scipy.stats.t.isf(0.01 / 96, 15) * errors.std(axis=0, ddof=1)
    rounding = np.where(np.array(expected) >= 1, 0.05, 0.005)
    assert np.all(np.abs(np.median(errors, axis=0) - expected) < bound + rounding)
    assert kept is None or kept[0] - 1 <= np.median([result.modes_kept for result in results]) <= kept[1] + 1


@pytest.mark.long
def test_point_sources_in_the_galaxy_study_follow_the_fisher_law():
    common = {
        "lmax": 16,
        "white_ns": [10.0],
        "realisations": 3,
        "epsilon": 1e-5,
        "seed": 0,
        "frequency_hz": 1e-8,
        "point_sources": 20,
        "strain": 7e-14,
    }
    common |= {"observation": Observation().model_dump(), "shape": {"min_distance_kpc": 1, "max_distance_kpc": 5}}
    counts = [300, 1500, 8000]
    runs = [galaxy_run("shell", sky, count, **common) for sky in ("points", "smooth") for count in counts]
    summary = galaxy_steps.galaxy_summary(runs, 1e-8, 1.0, 10.0).sel(model="full").squeeze()
    # The pulsar term is noise of power 2π/3, and a Wiener error of ½ needs π N N_l² = 3 times that.
    np.testing.assert_allclose(
        summary.recoverable_multipole.sel(sky="points") + 0.5, np.power(counts, 0.25) + 0.3, rtol=0.15
    )
    assert float(summary.exponent.sel(sky="points")) == pytest.approx(4, abs=0.7)
    assert summary.recoverable_multipole.sel(sky="smooth", count=1500) == 16
