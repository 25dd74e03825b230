"""Files that earlier releases wrote, each named by its commit, from the TOAs of `timing` below."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from noisy_arrays import CHROMATIC, DM, RED, WHITE, uneven_array

import ptamap
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.noise.fitted_array import FittedArray
from workflow.scripts.noise.tables import fit_table, posterior_tree

SYSTEM = {"system_noise_A_log10_A": -13.0, "system_noise_A_gamma": 2.0, "system_noise_A_components": 4}


@pytest.fixture(scope="module")
def timing():
    noises = [WHITE | RED | DM | CHROMATIC | SYSTEM, WHITE, WHITE | DM, WHITE | RED]
    return uneven_array(np.random.Generator(np.random.PCG64(1)), noises, epochs=25)


@pytest.mark.filterwarnings("ignore::ptamap.errors.PtamapWarning")
@pytest.mark.parametrize("commit", ["e0f6a1f", "8764d3a"])
def test_compressed_data_and_fits_open_whole_and_mean_the_same(timing, commit):
    paths = [Path(__file__).parent / f"released/{commit}_{name}.nc" for name in ("compressed", "fit")]
    old, fit = ptamap.read_timing(paths[0]), store.read(paths[1])
    for opened, path in zip((old, fit), paths, strict=True):
        stored = xr.load_dataset(path)
        assert stored.format_version == 2 and all(opened[name].equals(stored[name]) for name in stored.data_vars)
    # Those releases held the system noise, which today's file keeps among its processes.
    new = compress(timing, 3)
    assert "system_noise_A_gamma" in new and "system_noise_A_gamma" not in old
    for before, now in zip(FittedArray(old, fit).draws(3), FittedArray(new, fit).draws(3), strict=True):
        np.testing.assert_allclose(before.common_process().projection, now.common_process().projection, atol=1e-6)
    assert (
        "r_hat" in set(fit_table(fit.assign(converged=1)).quantity) and "dm_gamma" in posterior_tree(fit)["posterior"]
    )
    assert "chromatic_gamma" in ptamap.fit_noise(old, harmonics=2, quick=True)
