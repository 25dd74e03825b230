import re
import tomllib

import numpy as np
import pytest
import xarray as xr
import yaml
from runner import ROOT, planned

from ptamap.errors import InputError
from ptamap.io import store
from ptamap.io.engines.installation import LIBSTEMPO, TEMPO2
from workflow.scripts.background import settings as background
from workflow.scripts.common.config import checks, schema
from workflow.scripts.common.config.arrays import resolve
from workflow.scripts.common.config.loading import read_yaml
from workflow.scripts.common.config.schema import load
from workflow.scripts.common.config.values import Block
from workflow.scripts.maps import settings as maps
from workflow.scripts.noise import settings as noise
from workflow.scripts.releases import settings as releases
from workflow.scripts.sweeps import points as sweep_points
from workflow.scripts.sweeps.grid import expand

DEFAULTS = ROOT / "config.yaml"
BOMB = "a0: &a0 [1]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 10}]\n" for i in range(1, 10))


def plan(text):
    """The checked config as a scope."""
    root = planned(load(DEFAULTS, {"engine": "builtin"} | yaml.safe_load(text)))
    checks.check(root)
    return root


def remarks(text):
    return "\n".join(checks.check(plan(text)))


def test_config_yaml_holds_the_schema_s_defaults_and_names_every_key():
    assert load(DEFAULTS) == schema.Config() and read_yaml(DEFAULTS).keys() == schema.Config.model_fields.keys()
    words = set(re.findall(r"\w+", DEFAULTS.read_text()))
    blocks = [Block]
    for block in blocks:
        blocks += block.__subclasses__()
    # A release's file has keys of its own.
    own = [block for block in blocks if "releases.definitions" not in block.__module__]
    assert len(own) > 30 and {key for block in own for key in block.model_fields} <= words


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.yaml")), ids=lambda path: path.stem)
def test_examples_pass_the_checks_without_a_warning(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for entry in read_yaml(example).get("arrays", {}).values():
        if (data := tmp_path / entry.get("timing", "")).suffix == ".nc":
            store.write(xr.Dataset(coords={"pulsar": np.arange(30)}), data)
        elif "timing" in entry:
            data.mkdir(parents=True, exist_ok=True)
            for number in range(30):
                (data / f"{number}.feather").write_text("the checks do not open it")
    root = planned(load(DEFAULTS, read_yaml(example)))
    if releases.missing(root):
        # Their other checks wait for the files.
        assert root.config.allow_downloads
        assert all(array.pulsars.combine or noise.published(array) for array in root.arrays())
        return
    root = plan(example.read_text())
    assert not root.config.paper.enabled and (root.arrays() or root.config.sweeps) and checks.check(root) == []


def test_numbers_that_yaml_leaves_as_text():
    config = plan(
        "{sources: [{ra_deg: 1, dec_deg: 2, h_plus: 5e-14}], frequencies_hz: 2e-8, arrays: {long: {count: 1e2}}}"
    ).config
    assert (config.sources[0].h_plus, config.frequencies_hz) == (5e-14, [2e-8])
    assert resolve(config, "long", config.arrays["long"]).pulsars.count == 100


@pytest.mark.parametrize(
    "text, message",
    [
        ("maps: {lmaks: 4}", r"maps\.lmaks: unknown key. Did you mean lmax"),
        ("lmax: 4", "lmax: unknown key. The keys here are seed, engine"),
        ("arrays: {long: {noise: {white: 4}}}", r"arrays\.long\.noise\.white: unknown"),
        ("arrays: {long: {count: -5}}", r"arrays\.long\.count: should be greater"),
        ("arrays: {long: {count: yes}}", r"arrays\.long\.count: should be a number"),
        ("arrays: {long: {count: 2.5}}", r"arrays\.long\.count: should be a valid integer"),
        ("arrays: {long: {min_distance_kpc: 9}}", "min_distance_kpc exceeds"),
        ("arrays: {long: {catalogue: mpta}}", r"arrays\.long\.count has no meaning"),
        ("arrays: {x: {timing: }}", r"arrays\.x has no pulsars"),
        ("arrays: {a/b: {count: 9}}", "arrays.a/b: this name becomes part of file names"),
        ("arrays: {x: {catalogue: nowhere.csv}}", r"arrays\.x\.catalogue: nowhere.csv"),
        ("arrays: {x: {timing: nowhere}}", r"arrays\.x\.timing: nowhere is not a folder"),
        ("arrays: {x: {timing: ., noise: {white_ns: 3}}}", r"noise\.white_ns is for simulations"),
        ("frequencies_hz: [1e-7]", "frequencies_hz: 1e-07 Hz is not below the Nyquist"),
        ("frequencies_hz: [1e-8, 1.0e-8]", "frequencies_hz: should not list a value twice"),
        ("frequencies_hz: [.nan]", r"frequencies_hz\.0: should be a finite"),
        ("sources: [{ra_deg: 1, dec_deg: 2, frequency_hz: 1e-6}]", r"sources\.0\.frequency_hz.*Nyquist"),
        ("sources: [{ra_deg: 1}]", r"sources\.0\.dec_deg: this key is required"),
        ("observation: {span_yr: 1}", "too few"),
        ("noise: {ecorr_ns: 5}", "radio_frequencies_mhz"),
        ("injected_background: {kind: map}", "map_file"),
        ("maps: {lmax: 900, solver: dense}", r"about \d+\.\d GB.*maps\.lmax"),
        ("maps: {lmax: 5000}", r"about [\d,.]+ GB.*maps\.lmax"),
        ("arrays: {long: {count: 1e9}}", r"about [\d,.]+ GB.*arrays\.long\.count"),
        ("arrays: {long: {count: 1e300}}", r"arrays\.long\.count: "),
        ("injected_background: {nside: 4096}", r"GB.*Lower injected_background\.nside,"),
        ("injected_background: {harmonics: 1e7}", r"GB.*Lower injected_background\.harmonics,"),
        ("background: {calibration: {isotropic_skies: 1e9}}", r"calibration\.isotropic_skies.*limit of 100,000"),
        ("background: {jobs: 1e6}", r"background\.jobs.*limit of 1,000"),
        ("results_dir: a<b>", "results_dir: should be a path without"),
        ("arrays: {long: {exclude: [P0001]}}", r"arrays\.long\.exclude needs"),
        ("{frequencies_hz: [1e-8, 2e-8], arrays: {long_20nHz: {count: 9}}}", "same names"),
        ("sweeps: {s: {grid: {array.count: [50, -1]}}}", r"(?s)sweeps\.s, at array\.count = -1.*greater"),
        ("sweeps: {s: {grid: {observation.cadence_days: [50, 900]}}}", "(?s)= 900.*Nyquist"),
        ("sweeps: {s: {grid: {maps.cutof: [0.1]}}}", "Did you mean cutoff"),
        ("sweeps: {s: {fixed: {noise_fit.use: fitted}, grid: {noise_fit.draws: [20]}}}", "effective_draws"),
        ("sweeps: {s: {grid: {seed: 3}}}", "should be a list"),
        ("sweeps: {s: {grid: {maps.cutoff: [0.1, 1e-1]}}}", "twice"),
        ("sweeps: {s: {grid: {background.gamma: [3, 4]}}}", "changes nothing"),
        ("sweeps: {s: {grid: {sources.7.ra_deg: [3]}}}", "no entry 7"),
        ("sweeps: {s: {array: lung, grid: {seed: [1]}}}", "no array lung"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_refusals_name_the_key(text, message):
    with pytest.raises(InputError, match=message):
        plan(text)


@pytest.mark.parametrize(
    "text, message",
    [
        (BOMB, "limit of 200,000"),
        ("a: &a [*a]", "limit of 30"),
        ("a: " + "[" * 3000, "limit of 30"),
        ("seed: 2001-13-45", "month"),
        ("seed: 1\nseed: 2\n", "line 2.*twice"),
        ("maps:\n\tlmax: 3\n", "line 2"),
        ("- 1", "key: value"),
    ],
    ids=lambda text: text[:12],
)
def test_broken_yaml_names_the_line(tmp_path, text, message):
    (tmp_path / "config.yaml").write_text(text, encoding="utf-16")
    with pytest.raises(InputError, match=f"config.yaml.*{message}"):
        load(tmp_path / "config.yaml")


def test_the_paper_s_arrays_can_be_switched_off_or_deleted(tmp_path):
    def arrays(made):
        return {array.name for array in made.arrays()}

    assert arrays(plan("{paper: {enabled: false}, arrays: {mine: {catalogue: mpta}}}")) == {"mine"}
    assert arrays(plan("arrays: {long: null, stochastic: 'null'}")) == {"short"}
    (tmp_path / "config.yaml").write_text("arrays: {mpta: {catalogue: mpta}}")
    assert arrays(planned(load(tmp_path / "config.yaml"))) == {"mpta"}


def test_an_edited_paper_array_is_not_dropped_in_silence():
    assert "leaves out long" in remarks("{paper: false, arrays: {long: {count: 50}}}")


def test_a_background_that_inherits_point_sources_is_warned_of():
    array = "{paper: false, arrays: {a: {count: 9, products: [background], injected_background: {}%s}}}"
    assert "`sources: []`" in remarks(array % "")
    assert (
        remarks(array % ", sources: []")
        == remarks(array % ", sources: [{ra_deg: 1, dec_deg: 2}]")
        == remarks("{}")
        == ""
    )


@pytest.mark.parametrize("per_year, warned", [(0.8, False), (1.01, True), (1.5, False), (2, True)])
def test_a_forecast_near_one_per_year_is_offered_astrometry(per_year, warned):
    text = f"{{frequencies_hz: [{per_year / 31557600}], observation: {{cadence_days: 14, astrometry: %s}}}}"
    assert ("observation.astrometry" in remarks(text % "false")) == warned and remarks(text % "true") == ""


def test_months_of_work_are_foreseen():
    array = plan("background: {null_skies: 1e9}").at(array="stochastic", job="0")
    assert 1e6 < background.nulls_cost(array).seconds < 1e8


def test_compressed_data_are_refused_what_needs_toas(tmp_path):
    store.write(xr.Dataset(coords={"pulsar": np.arange(30)}), tmp_path / "small.nc")
    with pytest.raises(InputError, match=r"arrays\.a\.products: .*holds no TOAs for maps"):
        plan(f"arrays: {{a: {{timing: '{tmp_path}/small.nc', products: [maps]}}}}")


def test_the_shares_of_a_sweep_hold_each_point_once_and_keep_simulations_together():
    grid = "{maps.cutoff: [0.1, 0.2], array.count: [20, 30, 40], seed: [1, 2, 3]}"
    points = sweep_points.points(plan(f"sweeps: {{s: {{grid: {grid}}}}}").at(sweep="s"))
    shares = points.shares(2)
    assert sorted(shares[0] + shares[1]) == list(range(36)) and abs(len(shares[0]) - 18) <= 2
    first, second = ({link.key for place in share for link in points.scores[place].chain()} for share in shares)
    assert not first & second


def test_real_data_never_inherits_simulated_signals():
    config = load(DEFAULTS, {"injected_background": {"kind": "dipole"}})
    real = resolve(config, "real", {"timing": "folder"}).settings
    assert real.sources == [] and real.injected_background is None
    assert resolve(config, "real", {"timing": "folder", "sources": [{"ra_deg": 1, "dec_deg": 2}]}).settings.sources


def test_a_problem_too_large_for_the_svd_gets_the_iterative_solver():
    text = "{paper: {enabled: false}, arrays: {big: {count: 30000}}, maps: {lmax: 100}}"
    assert "iterative" in remarks(text) and not maps.is_dense(plan(text).at(array="big"))


def test_sweep_keys_reach_into_lists_and_beat_the_array_s_own():
    sweep = {
        "array": "stochastic",
        "fixed": {"sources": [{"ra_deg": 1, "dec_deg": 2}]},
        "variants": {"a": None, "b": {"noise": {"efac": 2}}},
    }
    config = load(
        DEFAULTS, {"sweeps": {"s": sweep | {"grid": {"noise.white_ns": ["1e2", 5], "sources.0.ra_deg": [7]}}}}
    )
    grid = expand(config, "s", config.sweeps["s"])
    assert grid.axes == {"variant": ["a", "b"], "noise.white_ns": [100.0, 5.0], "sources.0.ra_deg": [7.0]}
    found = [(p.settings.noise.efac, p.settings.noise.white_ns, p.sources[0]["ra_deg"]) for p in grid.points]
    assert found == [(1, 100, 7), (1, 5, 7), (2, 100, 7), (2, 5, 7)]


def test_the_conda_environment_has_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *packages, pip = read_yaml(ROOT / "environment.yml")["dependencies"]
    assert sorted(pip["pip"]) == sorted(
        [*project["dependencies"], *project["optional-dependencies"]["pint"], LIBSTEMPO]
    )
    assert TEMPO2 in packages
