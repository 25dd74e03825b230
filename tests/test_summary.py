"""The summary stands alone, and neither it nor any figure suggests more than was found."""

import base64
import html
import re

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from runner import MAPS, SMALL, configure, snakemake

from ptamap.errors import InputError
from ptamap.io import store
from ptamap.simulate.populations import shell
from workflow.scripts.background import figures as backgrounds
from workflow.scripts.common.jobs.execution import execute
from workflow.scripts.common.page import Finding, Picture, page
from workflow.scripts.common.plotting.style import read_style, save
from workflow.scripts.noise import summary as background
from workflow.scripts.summary.steps import summary_page
from workflow.scripts.timing import keys as schema

BINARY = schema.Source(ra_deg=60, dec_deg=-20, frequency_hz=2e-8, chirp_mass_msun=1e9, strain=1e-14).model_dump()


def step(name, settings, **inputs):
    return execute(name, settings, inputs)[0]["nc"]


def page_of(check, fitted=False, citation="", parts=(), **others):
    return summary_page({"noise_check.nc": check} | others, {}, list(parts), "<mine>", fitted, [], citation)


def summary_of(residuals, notes="", **more):
    return page_of(step("summary.steps.noise_check", {}, residuals=residuals).assign_attrs(notes=notes), **more)


@pytest.fixture(scope="module")
def mock():
    settings = {"seed": 1, "array": "mock", "engine": "builtin", "sources": [BINARY], "injected_background": None}
    settings |= {"observation": schema.Observation(span_yr=10).model_dump(), "noise": schema.Noise().model_dump()}
    return step("timing.steps.simulated_residuals", settings, catalogue=shell(4, 1, 2, np.random.default_rng(0)))


def test_simulated_data_are_called_so_even_when_read_from_a_file(mock, tmp_path):
    store.write(mock, tmp_path / "theirs.nc")
    settings = {"seed": 1, "array": "copy", "engine": "none", "sources": [], "injected_background": None}
    settings |= {"timing": str(tmp_path / "theirs.nc"), "noise_file": None, "allow_downloads": False}
    read = step("timing.steps.observed_residuals", settings, catalogue=mock.drop_attrs(deep=False))
    for residuals in (mock, read):
        text = html.unescape(summary_of(residuals)).replace("\xa0", " ")
        assert "<h1><mine>: 4 pulsars, simulated data" in text
        assert "every 100 days for 10 years, with 10 ns of white noise" in text
        assert (
            "a binary at 20 nHz, RA 60°, Dec -20°, with a strain of 1.0 × 10⁻¹⁴ and a chirp mass of 1.0 × 10⁹" in text
        )
        assert "Andrianov & Kopeikin" in text.partition("Whom to cite")[2]
    assert "simulated" not in summary_of(mock.assign_attrs(settings="not ours"))


def test_what_is_unfit_to_quote_comes_first_and_users_text_stays_text(mock, tmp_path):
    text = summary_of(mock, "A small <b>matter.\nImportant: No clock.", citation="<Us>")
    assert text.index("Read this first") < text.index("No clock") < text.index("are simulated") < text.index("matter")
    assert "<mine>" not in text and "<b>" not in text


def test_the_page_holds_each_picture_that_was_made_beside_its_finding(tmp_path):
    kinds = ["background", "sky", "binaries"]
    for kind in kinds:
        (tmp_path / f"{kind}.png").write_bytes(kind.encode())
    findings = [Finding(f"{kind}?", "Yes.", [], "", Picture(kind, "A caption")) for kind in kinds]
    text = page("t", [], [], findings, {}, {kind: tmp_path / f"{kind}.png" for kind in kinds[1:]})
    pictures = (re.findall(r'src="data:image/png;base64,([^"]*)', part) for part in text.split("<section>")[1:])
    assert [list(map(base64.b64decode, held)) for held in pictures] == [[], [b"sky"], [b"binaries"]]


@pytest.mark.parametrize(
    ("sigma", "common", "answer"),
    [(2.9, 1, "Not significantly"), (3.6, 1, "evidence"), (5.1, 1, "Yes"), (5.1, 0, "no common process")],
)
def test_the_answer_on_correlations_is_no_stronger_than_their_significance(sigma, common, answer):
    fit = xr.Dataset({"converged": 1, "common_detected": common, "log_bayes_factor": 6, "log_bayes_factor_error": 0.1})
    check = {"log10_p_value": -3, "p_value": 1e-3, "phase_shifts": 10, "phase_shift_p_value": 0.1}
    assert (
        answer
        in background.correlations(fit.assign(hd_snr=4), xr.Dataset(check | {"significance_sigma": sigma})).answer
    )


def test_a_missing_bayes_factor_is_no_verdict():
    fit = xr.Dataset({"converged": 1, "common_detected": 1, "log_bayes_factor": np.nan})
    assert background.correlations(fit, None).answer == "That is not known."


@pytest.mark.parametrize(("detected", "p", "contrast"), [(1, 0.01, 11), (1, 0.29, np.nan), (0, 0.01, np.nan)])
def test_a_hot_spot_and_an_amplitude_are_drawn_only_if_significant(detected, p, contrast):
    result = xr.Dataset(
        {"power": ("pixel", np.arange(12.0)), "detected": detected, "anisotropy_p_value": p}, attrs={"gamma": 13 / 3}
    ).assign(
        common_detected=detected, isotropic_amplitude=2e-15, isotropic_amplitude_error=1e-15, correlation_log_ratio=1.0
    )
    np.testing.assert_equal([np.ptp(values) for values in backgrounds._supported_maps(result).values()], [contrast])
    assert (r"2.00\pm1.00" in backgrounds._amplitude(result)) == detected


@pytest.mark.parametrize("converged", [0, 1])
def test_a_figure_is_stamped_however_far_it_lies_from_an_unconverged_fit(mock, converged):
    result = step("summary.steps.noise_check", {}, residuals=mock.assign(converged=converged))
    result, figure = step("summary.steps.noise_check", {}, residuals=result), Figure()
    save(lambda result: figure, {}, result=result)
    assert ["NOT CONVERGED" in text.get_text() for text in figure.texts] == [True] * (not converged) + [False]


@pytest.mark.long
def test_a_run_says_that_it_replaces_an_earlier_release_s_results(tmp_path):
    design = MAPS.replace("maps.nc", "design.nc")
    snakemake(configure(tmp_path, SMALL), design)
    configure(tmp_path, SMALL | {"seed": 2})
    assert "replaces results" not in snakemake(tmp_path, design, "-n")
    catalogue = tmp_path / "results/arrays/mine/catalogue.nc"
    store.read(catalogue).assign_attrs(ptamap_version="0.2.0").to_netcdf(catalogue)
    said = snakemake(tmp_path, design)
    notice = re.search(r"This run replaces results that ptamap 0.2.0 made.*? (/.*CHANGELOG.md)", said)
    assert notice.start() < said.index("Finished") and "From 0.2" in (tmp_path / notice[1]).read_text("utf-8")


def titled():
    figure = Figure()
    figure.suptitle("A title")
    figure.subplots().plot([0, 1])
    return figure


def test_a_style_file_reaches_the_figure_and_titles_go_but_stamps_stay(mock, tmp_path):
    (tmp_path / "journal.mplstyle").write_text("lines.linewidth: 4  # thick\r\n", encoding="utf-16")
    drawn, unconverged = [], mock.assign(converged=0)
    for options in ({}, {"style": str(tmp_path / "journal.mplstyle"), "titles": False}):
        save(lambda data: drawn.append(titled()) or drawn[-1], {}, data=unconverged, **options)
    assert [figure.axes[0].lines[0].get_linewidth() for figure in drawn] == [1.3, 4]
    shown = [[text.get_text() for text in figure.texts if text.get_visible()] for figure in drawn]
    assert shown[0] == ["A title", *shown[1]] and "NOT CONVERGED" in shown[1][0] and shown[1][1] == "Simulated data"


@pytest.mark.parametrize("line", ["lines.linewidth: thick", "lines.linewidht: 2", "lines.linewidth 2"])
def test_a_line_of_a_style_file_that_matplotlib_would_skip_is_refused(tmp_path, line):
    (tmp_path / "journal.mplstyle").write_text(f"font.size: 8\n{line}\n")
    with pytest.raises(InputError, match=r"(?s)^figures\.style: .*journal\.mplstyle.*line 2"):
        read_style(str(tmp_path / "journal.mplstyle"))


@pytest.mark.filterwarnings("error")
def test_a_figure_of_words_alone_is_saved_without_a_warning(tmp_path):
    save(lambda: Figure().suptitle("Nothing was detected").figure, {"png": tmp_path / "words.png"})
    assert (tmp_path / "words.png").stat().st_size > 1000
