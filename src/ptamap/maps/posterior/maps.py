"""Posterior maps of every harmonic of a fitted background."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ptamap.errors import InputError, listing, warn
from ptamap.likelihood.false_alarms import SIGNIFICANT, log_probability_of_any
from ptamap.likelihood.overlaps import overlap_arms, signal_overlap
from ptamap.likelihood.projection import Projection
from ptamap.maps.posterior.measurement import amplitude_variance, measure
from ptamap.maps.posterior.mixture import SkyMixture
from ptamap.maps.posterior.spots import SpotSearch
from ptamap.noise.evidence import Excess
from ptamap.noise.fitted_array import NoiseDraw
from ptamap.progress import counted
from ptamap.response.common_errors import COMMON_ERRORS, error_patterns
from ptamap.response.design import design_matrix
from ptamap.response.directions import angles, equatorial
from ptamap.response.harmonics import mode_numbers
from ptamap.response.maps import pixel_angles, sky_basis
from ptamap.response.plane_wave import earth_patterns
from ptamap.response.polarisations import COMPONENTS, LOWEST_MULTIPOLE, checked_polarisation
from ptamap.response.sensitivity import arm_length
from ptamap.seeds import stream
from ptamap.timing.pulsars import pulsar_vectors

# Below this y the pulsar term reaches the multipoles that arrays measure, l ≲ √y.
_SHORT_ARM = 50.0
_PER_SR = "sr-1"
# The dimensions after `frequency`, the meaning and the unit of each variable.
_VARIABLES = {
    "strain": (("component", "pixel"), "posterior mean", _PER_SR),
    "error": (("part", "component", "pixel"), "half-width of the 68.3% interval", _PER_SR),
    "strain_draws": (("draw", "component", "pixel"), "posterior draws, one for each noise draw", _PER_SR),
    "prior_error": ((), "prior rms of either part of a component", _PER_SR),
    "coefficient": (("mode",), "posterior mean of a_lm", "1"),
    "coefficient_error": (("part", "mode"), "half-width of its 68.3% interval", "1"),
    "modes_measured": ((), "trace of the resolution matrix, in complex modes", "1"),
    "resolution_deg": (("pixel",), "radius of a point source's image", "deg"),
    "sensitivity": (("pixel",), "strain of a point source at a signal-to-noise ratio of 1", "1"),
    "statistic": (("pixel",), "squared mean map over its variance in isotropic skies", "1"),
    "weight": (("amplitude", "other_amplitude"), "precision of (Re s, Im s), averaged over noise draws", "1"),
    "score": (("amplitude",), "the data times that precision", "1"),
    "spot_ra_deg": ((), "where the statistic is largest", "deg"),
    "spot_dec_deg": ((), "where the statistic is largest", "deg"),
    "spot_statistic": ((), "the largest statistic", "1"),
    "spot_p_value": ((), "its p-value, corrected for directions", "1"),
}


def _nuisance(catalogue: xr.Dataset, marginalise: Sequence[str], polarisation: str) -> np.ndarray:
    """The patterns of the errors to marginalise, if that leaves something to map."""
    if unknown := set(marginalise) - set(COMMON_ERRORS):
        raise InputError(f"marginalise takes clock and ephemeris; got {listing(sorted(unknown))}.")
    if polarisation == "breathing" and set(marginalise) == set(COMMON_ERRORS):
        raise InputError(
            "Breathing waves reach the Earth as a monopole and a dipole, so marginalising both the clock and "
            "the ephemeris leaves nothing to map. Take one out of `marginalise`."
        )
    pulsars = pulsar_vectors(catalogue)
    patterns = error_patterns(pulsars, *marginalise)
    if patterns.shape[1] >= len(pulsars):
        raise InputError(f"Marginalising {listing(marginalise)} leaves nothing of {len(pulsars)} pulsars to map.")
    return patterns


def _warn_of_short_arms(catalogue: xr.Dataset, frequency_hz: float) -> None:
    near = arm_length(frequency_hz, catalogue.distance_kpc.values) < _SHORT_ARM
    if near.any():
        warn(
            "The posterior maps take pulsar terms for uncorrelated noise, which is poor for pulsars as near as "
            f"{listing(catalogue.pulsar.values[near], most=3)}. The SVD maps with `model: full` use those terms."
        )


def _one_frequency(
    design: np.ndarray,
    basis: np.ndarray,
    templates: np.ndarray,
    nside: int,
    data: Projection,
    priors: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The variables of one map. `data` and `priors` are those of `SkyMixture`."""
    posterior, modes = SkyMixture(design, data, priors), np.eye(design.shape[1])
    mean = data.mean()
    search = SpotSearch(templates, mean.precision)
    statistic = search.statistic(mean.projection)
    ra_deg, dec_deg = equatorial(*(angle[statistic.argmax()] for angle in pixel_angles(nside)))
    return {
        "strain": posterior.mean(basis),
        "error": posterior.errors(basis),
        "strain_draws": np.moveaxis(basis @ posterior.draws(rng).T, -1, 0),
        "prior_error": np.sqrt(np.mean(posterior.prior_error(basis) ** 2)),
        "coefficient": posterior.mean(modes),
        "coefficient_error": posterior.errors(modes),
        "modes_measured": posterior.modes_measured(),
        "resolution_deg": np.degrees(posterior.resolution(basis)),
        "sensitivity": search.sensitivity,
        "statistic": statistic,
        "weight": mean.precision,
        "score": mean.projection,
        "spot_ra_deg": ra_deg,
        "spot_dec_deg": dec_deg,
        "spot_statistic": statistic.max(),
        "spot_p_value": search.p_value(statistic.max(), rng),
    }


def _spot_rival(catalogue: xr.Dataset, data: Projection, polarisation: str, marginalise: Sequence[str]) -> str:
    """An error of the clock or the ephemeris that explains one harmonic's excess better than a source does, or ""."""
    excess = Excess(data)
    evidence = {"": excess.point_source(pulsar_vectors(catalogue), polarisation).log_bayes_factor}
    for rival in (rival for rival in COMMON_ERRORS if rival not in marginalise):
        evidence[rival] = float(excess.correlated(signal_overlap(catalogue, np.ones(1), rival)[0]))
    return max(evidence, key=evidence.__getitem__)


def posterior_maps(
    compressed: xr.Dataset,
    draws: Sequence[NoiseDraw],
    polarisation: str = "tensor",
    marginalise: Sequence[str] = (),
    lmax: int = 10,
    nside: int = 16,
    seed: int = 0,
) -> xr.Dataset:
    """Map each harmonic of the common process, taking it for an isotropic background of this polarisation.

    Vector and longitudinal waves give each pulsar another power. Their prior gives the median pulsar the fitted
    one, and pulsars that it leaves with less keep the rest as noise.

    Args:
        draws: of the noise, to average over.
        marginalise: "clock" or "ephemeris" errors, of any size, to remove at every harmonic.
        lmax: the highest multipole of the maps. Breathing waves are seen only up to 1.
    """
    nuisance = _nuisance(compressed, marginalise, checked_polarisation(polarisation))
    frequencies = compressed.frequency.values[: draws[0].common_rms.size // 2]
    lmax = 1 if polarisation == "breathing" else lmax
    if polarisation in ("tensor", "breathing"):
        _warn_of_short_arms(compressed, frequencies[0])
    y, overlap = (
        overlap_arms(compressed, frequencies, polarisation),
        signal_overlap(compressed, frequencies, polarisation),
    )
    own = np.diagonal(overlap, axis1=1, axis2=2).real
    typical = np.median(own, axis=1)
    overlap = overlap / typical[:, None, None] + np.eye(y.shape[1]) * np.maximum(1 - own / typical[:, None], 0)[:, None]
    measured = [measure(noise, frequencies, overlap, nuisance) for noise in counted(draws, len(draws), "Noise draws")]
    # Both run over the harmonics, and then over the draws.
    data = Projection.stack(measured, axis=1)
    variances = np.column_stack([amplitude_variance(noise, frequencies) for noise in draws])

    basis = sky_basis(*pixel_angles(nside), lmax, polarisation)
    # Modes of unit variance give a pulsar the variance 8π Γ_aa / 3, shared among the components.
    priors = variances * 3 * len(basis) / (8 * np.pi * typical[:, None])
    theta, phi = angles(compressed.ra_deg.values, compressed.dec_deg.values)
    if polarisation in ("vector", "longitudinal"):
        # Cut off at lmax, their response to a source would ring all over the sky.
        templates = earth_patterns(pulsar_vectors(compressed), *pixel_angles(nside), polarisation, 2 / lmax**2)
    else:
        templates = len(basis) * basis.conj() @ design_matrix(theta, phi, lmax, None, polarisation).T
    maps = []
    for k in counted(range(frequencies.size), frequencies.size, "Mapping frequencies"):
        design = design_matrix(theta, phi, lmax, y[k], polarisation)
        maps.append(_one_frequency(design, basis, templates, nside, data[k], priors[k], stream(seed, "sky", k)))

    l, m = mode_numbers(lmax, LOWEST_MULTIPOLE[polarisation])
    out = xr.Dataset(
        {
            name: (("frequency", *dims), np.array([one[name] for one in maps]), {"long_name": meaning, "units": unit})
            for name, (dims, meaning, unit) in _VARIABLES.items()
        },
        {
            "frequency": ("frequency", frequencies, {"units": "Hz"}),
            "component": list(COMPONENTS[polarisation]),
            "part": ["real", "imaginary"],
            "l": ("mode", l),
            "m": ("mode", m),
        },
        {"polarisation": polarisation, "marginalised": ", ".join(marginalise), "lmax": lmax, "nside": nside},
    )
    with np.errstate(divide="ignore"):
        corrected = [log_probability_of_any(log_p, frequencies.size) for log_p in np.log(out.spot_p_value.values)]
    out["spot_corrected_p_value"] = ("frequency", np.exp(corrected))
    rivals = [
        _spot_rival(compressed, data[k].mean(), polarisation, marginalise) if p < SIGNIFICANT else ""
        for k, p in enumerate(out.spot_corrected_p_value.values)
    ]
    out["spot_rival"] = ("frequency", np.array(rivals, object))
    out["spot_detected"] = (out.spot_corrected_p_value < SIGNIFICANT) & (out.spot_rival == "")
    return out.assign(compressed[["ra_deg", "dec_deg"]].data_vars).assign_attrs(epoch_mjd=compressed.attrs["epoch_mjd"])
