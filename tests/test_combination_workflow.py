"""`combine` in a config."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mock_releases import dealt_out
from runner import configure, planned, rules_in, snakemake
from test_combination import changed, clock_step

from ptamap.errors import InputError
from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.likelihood.spectra import power_law
from workflow.scripts.combination import settings as combination
from workflow.scripts.common.config import checks
from workflow.scripts.common.config.schema import load

SHORT = {
    "harmonics": 4,
    "chains": 2,
    "draws": 100,
    "effective_draws": 30,
    "bayes_factor_error": 1,
    "free_spectrum": False,
}
MOCK = {"count": 6, "sources": [], "observation": {"span_yr": 10, "cadence_days": 40}}


def root(**arrays):
    return planned(load(None, {"paper": False, "engine": "builtin", "arrays": {"a": MOCK, "b": MOCK} | arrays}))


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"combine": ["a"]}, "world.combine must list two arrays or more"),
        ({"combine": ["a", "a"]}, "each once"),
        ({"combine": ["a", "c"]}, "there is no array c. Choose from a, b, world"),
        ({"combine": ["a", "long"]}, "there is no array long"),
        ({"combine": ["a", "world"]}, "leads back to world"),
        ({"combine": ["a", "b"], "first_mjd": 55000}, "world.first_mjd does not go with `combine`"),
        ({"combine": ["a", "b"], "count": 5}, "world.count has no meaning"),
        ({"combine": ["a", "b"], "products": ["maps"]}, "world.products: a combination is compressed"),
        ({"combine": ["a", "b"], "noise_fit": {"use": "stated"}}, "world.noise_fit.use"),
        ({"count": 5, "own_noise": False}, "world.own_noise concerns the members"),
        ({"count": 5, "products": []}, "world.products is empty"),
    ],
)
def test_a_combination_that_cannot_work_is_refused_by_key(entry, words):
    with pytest.raises(InputError, match=words):
        checks.check(root(world=entry))


def test_members_enter_at_their_fit_only_if_their_products_make_one():
    scope = root(
        b=MOCK | {"products": ["noise"]},
        c=MOCK | {"products": ["noise"], "noise_fit": {"use": "stated"}},
        world={"combine": ["a", "b", "c"]},
    ).at(array="world")
    assert combination.fitted_names(scope) == ["b"]
    assert scope.pulsars.products == ["noise", "sky"]
    assert scope.settings.sources == []


@pytest.mark.long
def test_a_combination_runs_to_its_report_and_a_new_member_repeats_no_others_work(tmp_path, rng):
    releases = dealt_out(rng, 8)
    store.write(releases["north"], tmp_path / "north.nc")
    store.write(compress(releases["east"]), tmp_path / "east.nc")
    store.write(compress(changed(releases["south"], clock_step)), tmp_path / "south.nc")
    background = {"amplitude": 2e-14, "harmonics": SHORT["harmonics"]}
    world = {"combine": ["north", "east", "south"], "exclude": ["P0008"], "injected_background": background}
    arrays = {name: {"timing": f"{name}.nc"} for name in releases} | {"world": world}
    arrays["east"] |= {"products": ["noise"]}
    settings = {
        "paper": False,
        "engine": "builtin",
        "noise_fit": SHORT,
        "sky": {"nside": 4, "lmax": 4, "draws": 4},
        "arrays": arrays,
    }
    snakemake(configure(tmp_path, settings))
    folder = tmp_path / "results/arrays/world"
    pulsars = pd.read_csv(folder / "pulsars.csv").set_index("pulsar")
    assert pulsars.releases[["P0001", "P0002", "P0004"]].tolist() == ["north east south", "north east", "south"]
    assert "P0008" not in pulsars.index
    assert pulsars.modes_added_by_south["P0004"] > 1
    assert pulsars.modes_added_by_east.isna().tolist() == ["east" not in names for names in pulsars.releases]
    table = pd.read_csv(folder / "agreement.csv")
    assert len(table) == 14
    assert table.release[table.disagrees].mode()[0] == "south"
    summary = (folder / "summary.html").read_text()
    for words in (
        "Important: south disagrees",
        "Without those processes there is",
        "not a combination by the IPTA",
        "east (at its own fit)",
    ):
        assert words in summary
    # The background is four times as strong as the members' own, and must come out in the common process.
    fit = xr.load_dataset(folder / "noise/fit.nc")
    lowest = np.array([1, 2]) / fit.span_s
    common = power_law(lowest, fit.log10_amplitude.values, fit.gamma.values)
    with_red = common[:, :, None] + power_law(lowest, fit.red_log10_amplitude.values, fit.red_gamma.values)
    for power in (common, with_red):
        assert 1 / 3 < np.median(power / power_law(lowest, np.log10(2e-14), 13 / 3)) < 3
    assert fit.common_detected
    assert (tmp_path / "results/figures/agreement_world.png").exists()

    arrays |= {"mock": MOCK, "world": world | {"combine": [*world["combine"], "mock"]}}
    said = snakemake(configure(tmp_path, settings), "-n")
    assert "combined" in rules_in(said) and "array=mock" in said
    assert not any(f"array={name}" in said for name in releases)
