"""A sweep runs the rules' steps in memory. They must get the same settings and inputs, and give the same numbers."""

import json

import numpy as np
import pytest
from mocks import write_feather
from noisy_arrays import WHITE, uneven_array
from runner import SMALL, SOURCE, configure, planned, planned_jobs, snakemake

from ptamap.io import store
from ptamap.timing.pulsars import pulsar_angles, pulsars_of
from workflow.scripts.common.config.loading import merge
from workflow.scripts.common.config.schema import load
from workflow.scripts.common.declarations import listed
from workflow.scripts.common.jobs.execution import execute
from workflow.scripts.sweeps.points import points

BRIEF_FIT = {
    "use": "fitted",
    "harmonics": 3,
    "chains": 2,
    "draws": 20,
    "effective_draws": 1,
    "max_sweeps": 40,
    "bayes_factor_error": None,
}
FEW = {"arrays": {"mine": {"count": 8}}, "noise": {"red": {"log10_amplitude": -14, "gamma": 3}}}
NARROW = {"count": 1, "lowest_hz": 9e-9, "highest_hz": 1.1e-8}
REAL = {"timing": "data", "sources": [SOURCE]}
# What a sweep measures, the array's own result that it scores, and the config.
CASES = {
    "dense": ("maps", "10nHz/full/reconstruction.nc", {"maps": {"estimator": "wiener", "prior_power": 1e-28}}),
    "iterative": ("maps", "10nHz/full/reconstruction.nc", {"maps": {"solver": "iterative", "estimator": "wiener"}}),
    "fitted": ("maps", "10nHz/full/reconstruction.nc", FEW | {"noise_fit": BRIEF_FIT}),
    "sources": ("sources", "sources.nc", FEW),
    "binaries": ("binaries", "binaries.nc", FEW | {"noise_fit": BRIEF_FIT, "binary_search": NARROW}),
    "real": ("sources", "sources.nc", {"arrays": {"mine": None, "own": REAL}, "noise_fit": BRIEF_FIT}),
}


@pytest.fixture(params=[name if name == "real" else pytest.param(name, marks=pytest.mark.long) for name in CASES])
def case(request, tmp_path, monkeypatch, rng):
    """A folder with a sweep of one point, and the array's own file for that point."""
    measure, result, settings = CASES[request.param]
    array = "own" if request.param == "real" else "mine"
    timing = uneven_array(rng, [WHITE] * 8, epochs=40)
    (tmp_path / "data").mkdir()
    for pulsar, theta, phi in zip(pulsars_of(timing), *pulsar_angles(timing), strict=True):
        write_feather(tmp_path / f"data/{pulsar.name}.feather", pulsar, theta, phi)
    sweep = {"sweeps": {"one": {"array": array, "measure": measure, "grid": {"seed": [1]}}}}
    monkeypatch.chdir(configure(tmp_path, merge(SMALL, settings) | sweep))
    return tmp_path, f"results/arrays/{array}/{result}"


def test_a_sweep_has_the_steps_settings_and_inputs_of_the_rules(case):
    folder, result = case
    jobs = planned_jobs(snakemake(folder, result, "--dry-run", "--printshellcmds"))

    def compare(link, path):
        call, inputs = json.loads(jobs[path].call), jobs[path].inputs
        inputs = {name: earlier for name, earlier in inputs.items() if earlier}
        ours = json.loads(link.call)
        # A sweep writes no tables, and needs no upper limits.
        for settings in (ours["settings"], call["settings"]):
            settings.pop("limits", None)
        assert (ours["step"], ours["settings"]) == (call["step"], call["settings"])
        assert {name for name, earlier in link.inputs.items() if earlier} == inputs.keys()
        for name, paths in inputs.items():
            for earlier, own in zip(listed(link.inputs[name]), listed(paths), strict=True):
                compare(earlier, own)

    (score,) = points(planned(load(folder / "config.yaml")).at(sweep="one")).scores
    compare(*score.inputs.values(), result)


@pytest.mark.long
def test_a_sweep_has_the_numbers_of_the_rules(case):
    folder, result = case
    # On one core, so that the iterative solver rounds alike in both.
    snakemake(folder, result, "results/sweeps/one/sweep.nc", cores=1)
    (score,) = points(planned(load(folder / "config.yaml")).at(sweep="one")).scores
    order, own = json.loads(score.call), dict.fromkeys(score.inputs, store.read(folder / result))
    expected = execute(order["step"], order["settings"], own)[0]["nc"]
    found = store.read(folder / "results/sweeps/one/sweep.nc")
    # Scores of what the source does not state are NaN, which would equal NaN.
    assert sum(np.isfinite(values).all() for values in expected.data_vars.values()) >= 2
    for name, values in expected.data_vars.items():
        np.testing.assert_allclose(found[name].values.ravel(), values.values.ravel(), rtol=1e-6, err_msg=name)
