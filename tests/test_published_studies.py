"""Every published number of the Galaxy study and of the claims table, against an independent value."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import linregress
from skies import angles_of, modes, point_coefficients, response, tensor_amplitudes, vector

import ptamap
from ptamap.claims import curves as paper_steps
from ptamap.claims import theory
from ptamap.claims.verdict import Claim
from ptamap.maps.linear import galaxy as galaxy_steps
from ptamap.maps.linear import transition
from ptamap.response.harmonics import mode_numbers
from ptamap.seeds import complex_normal, stream
from ptamap.simulate.populations import shell
from workflow.scripts.galaxy import steps as tables
from workflow.scripts.galaxy.steps import galaxy_run
from workflow.scripts.paper import steps as claim_steps
from workflow.scripts.timing.keys import Observation

# y at 10 nHz and 1 kpc.
ARM = 2 * np.pi * 1e-8 * 3.0856775814913673e19 / 299792458
SHELL = {"min_distance_kpc": 0.001, "max_distance_kpc": 0.003}


def amplitude_variance(white_ns):
    """By least squares, for a TOA every 100 days for 30 years."""
    time = np.arange(110) * 100 * 86400.0
    phase = 2 * np.pi * 1e-8 * time
    columns = np.column_stack([np.sin(phase), np.cos(phase), np.vander(time / time.max(), 3)])
    return (2 * np.pi * 1e-8 * white_ns * 1e-9) ** 2 * np.linalg.inv(columns.T @ columns).diagonal()[:2].sum()


@pytest.mark.parametrize("sky", ["smooth", "points"])
def test_a_galaxy_run_equals_dense_wiener_filters_of_the_same_draws(sky):
    noises = [100.0, 3000.0]
    observation = Observation().model_dump()
    run = galaxy_run("shell", sky, 50, SHELL, 5, noises, 2, 1e-8, 3, 1e-8, 2, 7e-14, observation)
    power = 7e-14**2 / (4 * np.pi)
    error, signal = np.zeros((2, 2, 32)), np.zeros(32)
    for realisation in range(2):
        pulsars = shell(50, rng=stream(3, "galaxy", realisation), **SHELL)
        y = ARM * pulsars.distance_kpc.values
        rng = stream(3, "galaxy sky", realisation)
        if sky == "smooth":
            truth = np.sqrt(power) * complex_normal(rng, 32)
            data = response(*angles_of(pulsars), 5, y) @ truth
        else:
            places = angles_of(shell(2, 1, 1, rng))
            h = complex_normal(rng, (2, 2))
            h *= 7e-14 / np.sqrt(2 * np.sum(np.abs(h) ** 2, axis=0))
            truth = point_coefficients(*places, *h, 5)
            data = sum(
                tensor_amplitudes(vector(*angles_of(pulsars)), y, *each) for each in np.rec.fromarrays([*places, *h])
            )
        noise = complex_normal(rng, 50)
        signal += np.abs(truth) ** 2
        for j, (arms, auto) in enumerate([(np.inf * y, 1), (y, 1 - 1.5 / y**2 + 0.75 * np.sin(2 * y) / y**3)]):
            design = response(*angles_of(pulsars), 5, arms)
            covariance = design @ design.conj().T
            if sky == "points":
                np.fill_diagonal(covariance, 4 * np.pi / 3 * auto)
            for i, variance in enumerate(map(amplitude_variance, noises)):
                solved = np.linalg.solve(covariance + variance / power * np.eye(50), data + variance**0.5 * noise)
                error[i, j] += np.abs(design.conj().T @ solved - truth) ** 2
    same_l = modes(5)[0][:, None] == np.arange(2, 6)
    assert_allclose(run.relative_error.squeeze(), np.sqrt(error @ same_l / (signal @ same_l)), rtol=1e-4)


def test_the_galaxy_s_tables(tmp_path):
    counts = np.array([10, 100, 1000, 10_000, 100_000])
    # One array fails the quadrupole in the first case, and one passes every multipole in the second.
    reaches = {"earth": np.array([1.5, 3.2, 6.4, 14.5, 26.0]), "full": np.array([2.5, 7.0, 25.0, 70.0, 100.0])}
    l = np.arange(2, 101)
    errors = np.array([0.5 * (l - 1) / (reach[:, None] - 1) for reach in reaches.values()])
    errors[1, -1] = 0.1
    coords = {"model": list(reaches), "count": counts, "multipole": l}
    whole = xr.Dataset({"relative_error": (tuple(coords), errors)}, coords)
    summary = galaxy_steps.galaxy_summary([whole.isel(count=[i]) for i in (3, 0, 4, 1, 2)], 1e-8, 1.0, 10.0)
    tables.galaxy_table(summary, {"csv": tmp_path / "galaxy.csv", "exponents": tmp_path / "exponents.csv"})
    points = pd.read_csv(tmp_path / "galaxy.csv").set_index(["model", "count"]).recoverable_multipole
    laws = pd.read_csv(tmp_path / "exponents.csv").set_index("model")
    for (model, reach), used in zip(reaches.items(), (slice(1, 5), slice(4)), strict=True):
        assert_allclose(points[model].loc[counts], reach)
        line = linregress(np.log(counts[used]), np.log(reach[used] + 0.5))
        assert laws.exponent[model] == pytest.approx(1 / line.slope)
        assert laws.exponent_error[model] == pytest.approx(line.stderr / line.slope**2)
    assert laws.transition_count["earth"] == pytest.approx(1e5 * (80.5 / 26.5) ** laws.exponent["earth"])
    assert laws.transition_count["full"] == pytest.approx(1e4 * 10 ** (np.log(80 / 70) / np.log(100 / 70)))
    assert laws.extrapolated.tolist() == [True, False] and summary.transition_multipole == 80
    assert_allclose(summary.paper_law, 10 * l**6.0 / 16)
    assert_allclose(summary.fisher_law, 10 * (l - 1.0) * l * (l + 1) * (l + 2) / 24)


def experiment():
    """Stand-ins for the four reconstructions, whose claimed quantities can be read off."""
    fishers, skies = [], []
    for longest in (32_000.0, 12.8):
        for full in (False, True):
            spectrum = np.r_[1, np.full(44, 0.1 + 4e-4 * full), 0.099]
            y = [5.0, longest] if full else [np.inf] * 2
            attrs = {"model": "full" if full else "earth"}
            fishers.append(xr.Dataset({"singular_value": ("singular", spectrum), "y": ("pulsar", y)}, attrs=attrs))
            errors = xr.DataArray([0.1, 0.2, 0.1, 0.1, 0.1, 0.25, 0.9], {"multipole": np.arange(2, 9)})
            sky = {"coefficient": ("mode", [3, 4j + 0.5 * full]), "modes_kept": 40 + 80 * full}
            skies.append(xr.Dataset(sky | {"relative_error": errors, "recoverable_multipole": 7.5}))
    return fishers, skies, ["long", "long", "short", "short"]


def test_the_claims_table():
    meerkat = ptamap.read_catalogue("mpta")
    design = response(*angles_of(meerkat), 10, np.full(meerkat.sizes["pulsar"], np.inf))
    columns = np.linalg.norm(design, axis=0)
    scatter = [np.std(columns[modes(10)[0] == l]) * np.sqrt((l - 1) * l * (l + 1) * (l + 2)) for l in (2, 10)]
    beams = paper_steps.psf(meerkat, 10, 180, 0, 10).leakage.values
    fisher_count = 10 * 79 * 80 * 81 * 82 / 24
    # The start of each claim, its value from a formula or from 60-digit arithmetic, a tolerance, and the verdict.
    expected = [
        ("y = ", ARM, 1e-6, "agrees"),
        ("End of the Earth-term", ARM**0.5, 1e-6, "agrees"),
        ("Largest error of the Earth term", 79 * 80 * 81 * 82 / (8 * ARM**2), 0.02, "agrees"),
        ("l₁→₂ grows", 0.5, 0.005, "agrees"),
        ("Start of the pulsar-term", 2 * ARM**0.5, 0.01, "agrees"),
        ("Cutoff", ARM + 0.25 * ARM ** (1 / 3), 3e-4, "agrees"),
        ("Resolution", 10800 / ARM, 1e-3, "agrees"),
        ("Main peak", 12**-0.5, 1e-5, "agrees"),
        ("Secondary peak", 3.99e-4, 2e-3, "agrees"),
        ("The secondary peak lies", (ARM - 6452) / ARM ** (1 / 3), 1e-6, "agrees"),
        ("Slope", -2 * 29 / 29.5, 0.01, "agrees"),
        ("Plateau of |f_l| is 1/(√2 y)", 2**-0.5 / ARM, 0.005, "agrees"),
        ("Plateau of |f_l| is 1/√(2y)", 2**-0.5 / ARM, 0.005, "paper is wrong"),
        ("Cosine coefficient", 12, 0.002, "paper is wrong"),
        ("Largest curl", 0, 0, "agrees"),
        ("Closed-form", 0, 0, "agrees"),
        ("Ω points", 180, 1e-3, "paper is wrong"),
        ("Truncating", 0.5 - 1.5 / (21 * 23), 1e-3, "paper is wrong"),
        ("Log Bayes factor", 0.5, 1e-9, "paper is wrong"),
        ("N_trans by the paper's", 10 * 80**2 * 40**4, 1e-9, "agrees"),
        ("N_trans by the sum", sum(10 * (2 * l + 1) * (l / 2) ** 4 for l in range(2, 81)), 1e-9, "agrees"),
        ("The pulsars needed grow", 4, 0.01, "paper is wrong"),
        ("N_trans is a lower bound", fisher_count, 0.03, "paper is wrong"),
        ("N_trans exceeds", fisher_count, 0.03, "agrees"),
        ("An ideal array leaks", beams[0], 1e-9, "agrees"),
        ("Uneven coverage", beams[1] / beams[0], 1e-9, "agrees"),
        ("MeerKAT's scatter", scatter[1] / scatter[0], 1e-9, "agrees"),
        ("Largest y of the long", 32_000, 0, "agrees"),
        ("Largest y of the short", 12.8, 0, "agrees"),
        ("Long arms: highest l", 6, 0, "agrees"),
        ("Long arms: largest relative", 0.004, 1e-9, "agrees"),
        ("Long arms: relative difference", 0.1, 1e-9, "disagrees"),
        ("Short arms: modes kept", 3, 0, "agrees"),
        ("Short arms, full response: largest", 0.25, 0, "agrees"),
        ("Short arms, full response: l at", 7.5, 0, "disagrees"),
    ]
    table = claim_steps.claims(meerkat, *experiment(), as_published=True).to_dataframe()
    for row, (start, value, tolerance, verdict) in zip(table.itertuples(), expected, strict=True):
        assert row.Index.startswith(start)
        assert (row.measured, row.verdict) == (pytest.approx(value, rel=tolerance, abs=1e-12), verdict), start


def test_a_verdict_follows_the_measurement():
    verdicts = [Claim("", 1.0, measured, 0.9, 1.1, corrected=0.5).verdict for measured in (1.05, 0.51, 0.7, np.nan)]
    assert verdicts == ["agrees", "paper is wrong", "disagrees", "disagrees"]


def test_the_verdicts_on_n_trans_and_the_response_notice_a_wrong_design_matrix(monkeypatch):
    def too_sensitive(theta, phi, lmax, y=None):
        l, m = mode_numbers(lmax)
        return ptamap.design_matrix(theta, phi, lmax, y) * np.where(m == 0, 1, l)

    for module in (theory, transition):
        monkeypatch.setattr(module, "design_matrix", too_sensitive)
    failed = [claim.text for claim in theory.theory_claims() if claim.verdict == "disagrees"]
    starts = ["Closed-form", "The pulsars needed", "N_trans is a lower", "N_trans exceeds"]
    assert len(failed) == 4 and all(map(str.startswith, failed, starts))
