"""Figures and summaries of data with an injected signal say so, and mark the truth."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread
from test_summary import BINARY, step

from ptamap.io import store
from ptamap.likelihood.compression import compress
from ptamap.simulate.injection import strain_and_inclination
from ptamap.simulate.populations import shell
from workflow.scripts.common.plotting import mollweide, truth
from workflow.scripts.common.plotting.style import save
from workflow.scripts.noise import figures as noise
from workflow.scripts.summary.origin import origin
from workflow.scripts.targets import figures as targets
from workflow.scripts.timing import keys as schema

SKY = schema.InjectedBackground(amplitude=1e-14, gamma=3, nside=4, harmonics=5).model_dump()
NOTHING = {"seed": 1, "engine": "builtin", "sources": [], "injected_background": None}


def simulated(array, number=0, **signals):
    blocks = {"observation": schema.Observation(span_yr=10).model_dump(), "noise": schema.Noise().model_dump()}
    catalogue = shell(3, 1, 2, np.random.default_rng(number))
    return step("timing.steps.simulated_residuals", NOTHING | blocks | {"array": array} | signals, catalogue=catalogue)


def read(data, path, **signals):
    store.write(data, path)
    files = {"array": path.stem, "timing": str(path), "noise_file": None, "allow_downloads": False}
    return step("timing.steps.observed_residuals", NOTHING | files | signals, catalogue=data.drop_attrs(deep=False))


def real(path, number=0, **signals):
    """Data of which ptamap has no record."""
    return read(simulated("unknown", number).assign_attrs(settings=""), path, **signals)


def combined(*members, sources=()):
    settings = {"combine": ["a", "b"], "fitted": [], "own_noise": True, "data": {}, "catalogue": None}
    settings |= {"distance_scale": 1, "distance_error_pc": None, "injected_background": None, "sources": list(sources)}
    settings["signals"] = {"seed": 1, "array": "world", "injected_errors": {}}
    members = [
        step(
            "noise.steps.compressed",
            {"harmonics": 5, "completion": {"white": "none"}, "max_reduced_chi2": 1e9},
            residuals=one,
        )
        for one in members
    ]
    return step("combination.steps.combined", settings, members=members, fits=[])


def label_of(**datasets):
    figure = Figure()
    save(lambda **_: figure, {}, **datasets)
    return "".join(text.get_text() for text in figure.texts)


def figure_of(module, draw, monkeypatch, **arguments):
    figures = []
    monkeypatch.setattr(module, "Figure", lambda **options: figures.append(Figure(**options)) or figures[-1])
    draw(array="a", **arguments)
    return figures[0]


@pytest.mark.filterwarnings("ignore")
def test_an_injection_is_known_through_combinations_and_files(tmp_path):
    a, b = real(tmp_path / "a.nc"), real(tmp_path / "b.nc", 1)
    assert label_of(data=a) == "" and "ptamap added no signal" in next(origin(a))
    world, own = combined(a, b, sources=[BINARY]), real(tmp_path / "own.nc", sources=[BINARY])
    packed = compress(own).assign_attrs(settings=own.settings)
    for data in (
        world,
        own,
        read(world, tmp_path / "c.nc"),
        read(own, tmp_path / "d.nc"),
        read(packed, tmp_path / "e.nc"),
    ):
        assert label_of(data=[a, data]) == "Real data with an injected signal"
        first, *others = origin(data)
        assert "Injected into" in first and "a binary at 20 nHz" in first and "no signal" not in " ".join(others)
        assert truth.sources(data) == [BINARY]
    mock = simulated("mock", 2, sources=[BINARY])
    assert label_of(data=read(mock, tmp_path / "f.nc")) == "Simulated data"
    assert label_of(data=combined(a, mock)) == "Real and simulated data with an injected signal"
    assert label_of(sweep=xr.Dataset({"point_settings": ("x", [mock.settings])})) == "Simulated data"


def test_the_label_has_a_strip_to_itself(tmp_path):
    def draw(data):
        figure = Figure(figsize=(3, 2))
        figure.subplots().plot([0, 1], label="A legend as wide as the whole figure", color="black")
        figure.legend(loc="outside lower left")
        return figure

    save(draw, {"png": tmp_path / "a.png", "pdf": tmp_path / "a.pdf"}, data=simulated("mock"))
    picture = imread(tmp_path / "a.png")
    red, dark = picture[..., 0] - picture[..., 1] > 0.5, picture[..., 0] < 0.5
    assert np.nonzero(dark)[0].max() < 400 < np.nonzero(red)[0].min()


def test_a_source_is_ringed_on_maps_of_its_frequency_alone():
    data, axes = simulated("mock", sources=[BINARY]), Figure().subplots()
    for frequency in (1e-8, 2e-8):
        mollweide.mark_sources(axes, data.assign_attrs(frequency_hz=frequency))
    (ring,) = axes.collections
    np.testing.assert_allclose(ring.get_offsets().T, mollweide.project(60, -20))


def test_a_binary_is_marked_as_it_is_at_the_epoch_of_the_analysis():
    data = simulated("mock", sources=[BINARY | {"inclination_deg": 120, "polarisation_deg": 25}])
    (later,) = truth.sources(data.assign_attrs(epoch_mjd=data.epoch_mjd + 3652.5))
    # df/dt = (96/5) π^(8/3) 𝓜^(5/3) f^(11/3), for ten years; and h₀ ∝ f^(2/3).
    rise = 96 / 5 * np.pi ** (8 / 3) * 4925.8 ** (5 / 3) * 2e-8 ** (8 / 3) * 3.15576e8
    strain, cosine = strain_and_inclination(later)
    found = later["frequency_hz"] / 2e-8 - 1, strain / 1e-14 - 1, cosine
    assert found == pytest.approx((rise, 2 / 3 * rise, -0.5), rel=0.01)


def test_the_background_is_marked_even_far_from_the_posterior(rng, monkeypatch):
    draws = {"log10_amplitude": rng.normal(-15, 0.1, 50), "gamma": rng.normal(5, 0.1, 50)}
    fit = xr.Dataset({prefix + name: ("draw", x) for name, x in draws.items() for prefix in ("", "uncorrelated_")})
    fit = fit.assign(gamma_is_free=1, common_detected=0, converged=1).assign_attrs(
        log10_amplitude_prior=[-18, -11], gamma_prior=[0, 7], settings=simulated("a", injected_background=SKY).settings
    )
    (axes,) = (one for one in figure_of(noise, noise.common_figure, monkeypatch, fit=fit).axes if one.collections)
    assert axes.collections[0].get_offsets().tolist() == [[3, -14]] and axes.viewLim.contains(3, -14)


def test_a_source_is_marked_at_its_host_galaxy_alone(monkeypatch):
    columns = {"ra_deg": [10, 60], "dec_deg": [5, -20], "frequency_hz": [2e-8] * 2, "log_bayes_factor": [1.0, 0.0]}
    columns |= {"log_bayes_factor_error": [0.1] * 2, "fits_better_elsewhere": [False] * 2, "rival": [""] * 2}
    columns |= {"strain_limit": [3e-14] * 2, "chirp_mass_limit_msun": [3e9] * 2}
    found = xr.Dataset({name: ("target", x) for name, x in columns.items()}, {"target": ["other", "host"]})
    found = found.assign(chance_of_largest=0.5).assign_attrs(settings=simulated("a", sources=[BINARY]).settings)
    _, strain, mass = figure_of(targets, targets.target_figure, monkeypatch, found=found).axes
    np.testing.assert_allclose([axes.collections[0].get_offsets() for axes in (strain, mass)], [[[-14, 1]], [[9, 1]]])
