"""The harmonic response to the polarisations that general relativity lacks.

Each is the plane-wave response of `plane_wave` integrated over the sky. With x = Ω·p that leaves
R_lm = r_l(y) Y_lm(p), where r_l is an integral over x of E = 1 − e^(−iy(1+x)) and a Legendre polynomial.
Scalar skies are h = Σ a_lm Y_lm. Vector skies are (h_x, h_y) = Σ a_lm ∇Y_lm / √(2l(l+1)), which is the
normalisation of the tensor ones; as there, the response to curl modes is zero (Gair, Romano & Taylor 2015).
"""

import numpy as np
from scipy.special import sici

from ptamap.response.bessel import bessel_table
from ptamap.response.sensitivity import auto_power, radial_response

# The amplitudes of a plane wave of each polarisation.
COMPONENTS = {
    "tensor": ("plus", "cross"),
    "breathing": ("breathing",),
    "longitudinal": ("longitudinal",),
    "vector": ("x", "y"),
}
LOWEST_MULTIPOLE = {"tensor": 2, "breathing": 0, "longitudinal": 0, "vector": 1}
# The response is at most of order y, so below this it is zero for every purpose.
_SHORTEST_ARM = 1e-280
# Below this y the closed forms of the auto-power cancel, and its multipoles converge fast.
_SHORT_ARM = 2.0


def checked_polarisation(polarisation: str) -> str:
    """The name of a polarisation, refused unless it is a key of `COMPONENTS`."""
    if polarisation not in COMPONENTS:
        raise ValueError(f"polarisation must be one of {', '.join(COMPONENTS)}; got {polarisation!r}")
    return polarisation


def require_arms(y: np.ndarray | None, what: str) -> np.ndarray:
    """y, for a quantity that diverges without the pulsar term."""
    if y is None or not np.all(np.isfinite(y)):
        raise ValueError(f"{what} has no Earth-term limit: it needs a finite y, and so a distance, for every pulsar")
    return y


def last_multipole(y: float) -> int:
    """An l beyond which the response of an arm y, of any polarisation, is below rounding."""
    return int(y + 12 * y ** (1 / 3) + 25)


def _times_x(moments: np.ndarray) -> np.ndarray:
    """∫ x g P_l dx from ∫ g P_l dx, by Bonnet's recurrence. The result has one row fewer."""
    l = np.arange(len(moments) - 1)[:, None]
    return ((l + 1) * moments[1:] + l * np.roll(moments, 1, axis=0)[:-1]) / (2 * l + 1)


def _wave_moments(top: int, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """∫ P_l e^(−iy(1+x)) dx = 2 (−i)^l e^(−iy) j_l(y), and ∫ P_l E dx, for l = 0…top. Infinite y has E = 1."""
    finite = np.isfinite(y)
    arms = np.where(finite, np.maximum(y, _SHORTEST_ARM), 1.0)
    phase = np.array([1, -1j, -1, 1j])[np.arange(top + 1) % 4, None] * np.exp(-1j * arms)
    wave = 2 * finite * phase * bessel_table(arms, top)
    return wave, 2 * (np.arange(top + 1)[:, None] == 0) - wave


def _entire_cosine(z: np.ndarray) -> np.ndarray:
    """Cin(z) = ∫₀^z (1 − cos t)/t dt."""
    return np.euler_gamma + np.log(z) - sici(z)[1]


def _breathing(lmax: int, y: np.ndarray) -> np.ndarray:
    """r_l = π ∫ (1 − x) E P_l dx. The Earth term is 2π for l = 0, −2π/3 for l = 1, and 0 above."""
    _, plain = _wave_moments(lmax + 1, y)
    return np.pi * (plain[:-1] - _times_x(plain))


def _longitudinal(lmax: int, y: np.ndarray) -> np.ndarray:
    """r_l = √2 π ∫ [x − 1 + 1/(1 + x)] E P_l dx, which grows as ln y.

    H_l = ∫ E P_l / (1 + x) dx obeys H_l + H_(l−1) = −iy (J_l − J_(l−1)) / l, with J the moments of the
    pulsar's phase. It starts from H_0 = Cin(2y) + i Si(2y), or for short arms from H = 0 far above y.
    """
    y = np.maximum(require_arms(y, "The response to longitudinal waves"), _SHORTEST_ARM)
    wave, plain = _wave_moments(last_multipole(lmax), y)
    l = np.arange(len(wave))[:, None]
    steps = (-1.0) ** l[1:] * -1j * y * np.diff(wave, axis=0) / l[1:]
    above = np.cumsum(steps[::-1], axis=0)[::-1]
    last = np.where(y > lmax + 1, _entire_cosine(2 * y) + 1j * sici(2 * y)[0] + above[0], 0.0)
    pole = (-1.0) ** l[:-1] * (last - above)
    return np.sqrt(2) * np.pi * (_times_x(plain) - plain[:-1] + pole)[: lmax + 1]


def _vector(lmax: int, y: np.ndarray) -> np.ndarray:
    """r_l = 2π ∫ x (1 − x) E P_l′ dx / √(2l(l+1)), by parts. In the Earth term the integral is 2 (−1)^l for l > 1."""
    wave, plain = _wave_moments(lmax + 2, y)
    l, finite, once = np.arange(lmax + 1)[:, None], np.isfinite(y), _times_x(wave)
    from_phase = np.where(finite, -1j * np.where(finite, y, 0.0) * (once[:-1] - _times_x(once)), 2 * (-1.0) ** l)
    integral = 2 * _times_x(plain)[:-1] - plain[:-2] + from_phase
    return 2 * np.pi * integral[1:] / np.sqrt(2 * l[1:] * (l[1:] + 1))


def polarised_response(lmax: int, y: np.ndarray, polarisation: str) -> np.ndarray:
    """r_l = R_lm / Y_lm from the polarisation's lowest l to lmax, shape (multipoles, pulsars).

    Infinite y is the Earth term, which longitudinal waves do not have.
    """
    forms = {"tensor": radial_response, "breathing": _breathing, "longitudinal": _longitudinal, "vector": _vector}
    return forms[checked_polarisation(polarisation)](lmax, y)


def multipole_weights(lmax: int, polarisation: str) -> np.ndarray:
    """The w_l in Γ_ab = Σ_l w_l r_l(y_a) r_l*(y_b) P_l(cos γ), for Γ = (3/8π) ∫ Σ_A R^A_a R^A*_b dΩ."""
    l = np.arange(LOWEST_MULTIPOLE[polarisation], lmax + 1)
    return 3 / (8 * np.pi) * len(COMPONENTS[polarisation]) * (2 * l + 1) / (4 * np.pi)


def auto_overlap(y: np.ndarray, polarisation: str) -> np.ndarray:
    """Γ_aa = (3/8π) ∫ Σ_A |R^A|² dΩ of each pulsar.

    For long arms it tends to 1 (tensor and breathing), 3 ln 2y + 3γ_E − 7 (vector), and
    3πy/8 − 3 ln 2y − 3γ_E + 37/8 (longitudinal).
    """
    if checked_polarisation(polarisation) in ("tensor", "breathing"):
        return 3 / (4 * np.pi) * auto_power(y)
    arms = np.maximum(require_arms(y, f"A pulsar's power in {polarisation} waves"), _SHORT_ARM)
    # With t = 1 + x the integrand is (1 − cos yt) times powers of t from −2 to 2.
    plain = _wave_moments(2, arms)[1].real
    inverse = _entire_cosine(2 * arms)
    if polarisation == "vector":
        closed = 3 * inverse - 3.5 * plain[0] + 3 * plain[1] - plain[2]
    else:
        inverse_square = arms * sici(2 * arms)[0] - np.sin(arms) ** 2
        closed = 0.75 * inverse_square - 3 * inverse + 2.5 * plain[0] - 1.5 * plain[1] + 0.5 * plain[2]
    top = last_multipole(_SHORT_ARM)
    modes = np.abs(polarised_response(top, np.minimum(y, _SHORT_ARM), polarisation)) ** 2
    return np.where(y < _SHORT_ARM, multipole_weights(top, polarisation) @ modes, closed)
