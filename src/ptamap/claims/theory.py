"""Claims that need no simulated data. Those about one baseline use the paper's 10 nHz and 1 kpc."""

from collections.abc import Iterator

import numpy as np

from ptamap.background.likelihood import GeneralLikelihood
from ptamap.claims.verdict import Claim, near
from ptamap.maps.linear.transition import GALACTIC_PULSARS, measured_counts, transition_count, transition_multipole
from ptamap.response import asymptotics
from ptamap.response.design import design_matrix
from ptamap.response.directions import quadrature, unit_vectors
from ptamap.response.harmonics import normalisation, to_coefficients
from ptamap.response.plane_wave import antenna_patterns, plane_wave_response
from ptamap.response.sensitivity import arm_length, auto_power, captured_power, sensitivity
from ptamap.seeds import stream

_FREQUENCY_HZ = 1e-8
_DISTANCE_KPC = 1.0
_Y = float(arm_length(_FREQUENCY_HZ, _DISTANCE_KPC))
_L = np.arange(2, 7000)
_FISHER_PULSARS = 2000


def _earth_error(l: np.ndarray, y: float) -> np.ndarray:
    return np.abs(sensitivity(l, y) / asymptotics.earth_form(l, y) - 1)


def _boundaries() -> Iterator[Claim]:
    yield near("y = ωL/c at 10 nHz and 1 kpc", 6.5e3, _Y, 0.02)

    earth_end = asymptotics.regime_boundaries(_Y).earth_end
    yield near("End of the Earth-term regime, l₁→₂, at 50% tolerance", 80, earth_end, 0.02)
    worst = _earth_error(_L[earth_end >= _L], _Y).max()
    yield Claim("Largest error of the Earth term up to l₁→₂ is within that tolerance", 0.5, worst, 0, 0.5)
    close, far = (_L[np.argmax(_earth_error(_L, y) > 0.5)] for y in (_Y, 16 * _Y))
    text = "l₁→₂ grows as √y: exponent of the l where the Earth term errs by 50%, from 1 to 16 kpc"
    yield near(text, 0.5, np.log(far / close) / np.log(16), 0.02)

    l = _L[_L <= _Y / 2]
    error = np.abs(sensitivity(l, _Y) - asymptotics.debye_form(l, _Y)) / asymptotics.debye_envelope(l, _Y)
    text = "Start of the pulsar-term regime, l₂→₃: last l where the leading Debye form errs by 50%"
    yield near(text, 160, l[error > 0.5].max(), 0.05)


def _shape() -> Iterator[Claim]:
    size = np.abs(sensitivity(_L, _Y))
    peak = np.argmax(size * (_L > _Y / 2))
    cutoff = _L[size > size[peak] / 2].max()
    yield near("Cutoff l₃→₄: last l where |f_l| is above half its secondary peak", 6.5e3, cutoff, 0.02)
    yield near("Resolution limit 180°/l₃→₄, in arcmin", 1.7, 60 * float(asymptotics.resolution_deg(cutoff)), 0.03)
    yield near("Main peak |f₂|", 0.29, size[0], 0.02)
    yield near("Secondary peak of |f_l|", 4e-4, size[peak], 0.05)
    yield near("The secondary peak lies 0.809 l^(1/3) below l = y", 0.809, (_Y - _L[peak]) / _Y ** (1 / 3), 0.1)

    falling = (_L >= 20) & (_L <= 40)
    slope = np.polyfit(np.log(_L[falling]), np.log(size[falling]), 1)[0]
    yield near("Slope of ln|f_l| against ln l, for l = 20 to 40", -2, slope, 0.03)

    plateau = float(size[(_L > 800) & (_L < 1000)].mean())
    level = 1 / (np.sqrt(2) * _Y)
    yield near("Plateau of |f_l| is 1/(√2 y), as in section 3.3", level, plateau, 0.03)
    text = "Plateau of |f_l| is 1/√(2y), as in the Debye formulas of appendix C"
    yield near(text, (2 * _Y) ** -0.5, plateau, 0.1, corrected=level)

    # Where y − lπ/2 is a whole number of turns, the second-order term is its cosine coefficient alone.
    y = 2 * np.pi * 1000 + 5 * np.pi
    second = (sensitivity(10, y) - asymptotics.earth_form(10, y)).real * 8 * y**2 / (normalisation(10) * 10 * 99)
    text = "Cosine coefficient −(3l − 2) of the second-order Earth-term correction, at l = 10"
    yield near(text, -28, second, 0.05, corrected=12)


def _response() -> Iterator[Claim]:
    # Off the pole and the axes, so that symmetry alone makes no mode vanish.
    pulsar = (1.1, 0.7)
    y = np.array([12.9])
    theta, phi, weights = quadrature(80)
    patterns = plane_wave_response(unit_vectors(*pulsar)[None], theta, phi, y)
    plus, cross = (weights * pattern[:, 0].conj() for pattern in patterns)
    gradient, curl = (part.conj() / 2 for part in to_coefficients(theta, phi, plus, cross, 8))
    yield Claim("Largest curl response, by quadrature", 0, np.abs(curl).max(), 0, 1e-12)
    miss = np.abs(gradient - design_matrix(*pulsar, 8, y)).max()
    yield Claim("Closed-form gradient response minus quadrature", 0, miss, 0, 1e-12)

    ring = np.linspace(1e-3, np.pi - 1e-3, 721)
    strongest = ring[np.abs(antenna_patterns(unit_vectors(ring, 0.0), 0.0, 0.0)[0]).argmax()]
    text = "Ω points at the source: angle in degrees from Ω to the pulsar that responds most"
    yield Claim(text, 0, np.degrees(strongest), 0, 5, corrected=180)

    kept = captured_power(21, np.array([_Y]))[0] / auto_power(_Y)
    yield near("Truncating R loses nothing: fraction of a pulsar's auto-power at l ≤ 21", 1, kept, 0.1, corrected=0.5)


def _likelihood() -> Iterator[Claim]:
    # One complex amplitude s = 2, with unit noise and a signal of unit variance; its two parts are whitened.
    data = np.sqrt(2) * np.array([[2.0, 0.0]])
    likelihood = GeneralLikelihood(np.eye(2)[None])
    exact = likelihood.evaluate(data, np.eye(1))[0] - likelihood.evaluate(data, np.zeros((1, 1)))[0]
    printed = -(4 / 2 + np.log(2) - 4) / 2
    text = "Log Bayes factor from the printed likelihood, over that of the sine and cosine data"
    yield near(text, 1, printed / exact, 0.05, corrected=0.5)


def _counts() -> Iterator[Claim]:
    counts = transition_count(_FREQUENCY_HZ, _DISTANCE_KPC)
    order = (10**10.5, 10**11.5)
    yield Claim("N_trans by the paper's formula, to an order of magnitude", 1e11, float(counts.paper), *order)
    yield Claim("N_trans by the sum that the formula approximates", 1e11, float(counts.summed), *order)

    l = np.array([10, 20, 40, transition_multipole(_FREQUENCY_HZ, _DISTANCE_KPC)])
    needed = measured_counts(l, _FISHER_PULSARS, stream(0, "Fisher matrix"))
    text = "The pulsars needed grow as l⁶: exponent from a random array's Fisher matrix, for l = 10 to 80"
    yield near(text, 6, np.polyfit(np.log(l + 0.5), np.log(needed), 1)[0], 0.1, corrected=4)
    text = "N_trans is a lower bound: pulsars that the Fisher matrix needs at l₁→₂"
    yield Claim(text, 1e11, needed[-1], order[0], corrected=float(counts.fisher))
    text = "N_trans exceeds the Galaxy's millisecond pulsars, even by the Fisher matrix"
    yield Claim(text, GALACTIC_PULSARS, needed[-1], GALACTIC_PULSARS)


def theory_claims() -> list[Claim]:
    """The regimes of f_l, the response, the likelihood and N_trans."""
    return [*_boundaries(), *_shape(), *_response(), *_likelihood(), *_counts()]
