"""The analysis of a background as datasets: its fits, their p-values from simulated skies, and its limits."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from ptamap.background import limits
from ptamap.background.analysis import Analysis, NoMaximum
from ptamap.background.datasets import analysis_of, limits_dataset
from ptamap.background.marginal import MarginalAnalysis
from ptamap.background.models import REFERENCE_AMPLITUDE, amplitude_of
from ptamap.background.power_maps import NSIDE, angular_spectrum, dipole, power_map
from ptamap.background.ranks import p_value
from ptamap.errors import NOTE, SERIOUS, warn
from ptamap.likelihood.eigenmodes import PowerFit
from ptamap.likelihood.false_alarms import SIGNIFICANT
from ptamap.noise.rivals import marginalised_in, rival_variables, unbeaten_rivals
from ptamap.progress import counted
from ptamap.response.common_errors import ERRORS_IN_WORDS
from ptamap.response.directions import equatorial
from ptamap.response.harmonics import mode_numbers
from ptamap.response.maps import pixel_angles
from ptamap.seeds import stream

_FEWEST_DRAWS = 5


def background_nulls(
    amplitudes: xr.Dataset, shape: dict[str, Any], seed: int, null_skies: int, jobs: int, job: int
) -> xr.Dataset:
    """One job's share of the statistics of simulated skies. They take the draws of any fitted noise in turn."""

    @functools.lru_cache(maxsize=1)
    def known_noise(draw: int) -> Analysis:
        return analysis_of(amplitudes.isel(draw=draw, missing_dims="ignore"), **shape)

    indices = range(job, null_skies, jobs)
    anisotropy, correlation, spectra = [], [], []
    for index in counted(indices, len(indices), "Null skies", every_s=15):
        analysis = known_noise(index * amplitudes.sizes.get("draw", 1) // null_skies)
        rng = stream(seed, "null sky", index)
        fits = analysis.simulated("isotropic", rng).compare()
        anisotropy.append(fits.anisotropy)
        spectra.append(angular_spectrum(fits.anisotropic.coefficients))
        correlation.append(analysis.simulated("uncorrelated", rng).correlation())
    variables = {
        "null_anisotropy": ("sky", anisotropy),
        "null_correlation": ("sky", correlation),
        "null_spectrum": (("sky", "L"), spectra),
    }
    return xr.Dataset(variables, {"sky": np.array(indices)})


def _amplitude(name: str, fit: PowerFit) -> dict[str, Any]:
    """A strain amplitude and the distance to its upper one-sigma bound, which stays finite at zero."""
    return {
        f"{name}_amplitude": amplitude_of(fit.value),
        f"{name}_amplitude_error": amplitude_of(fit.value + fit.error) - amplitude_of(fit.value),
        f"{name}_log_ratio_to_noise": fit.log_ratio,
    }


def _free_fit(analysis: Analysis, lmax: int) -> dict[str, Any]:
    try:
        coefficients, covariance = analysis.fit_free()
    except NoMaximum as cause:
        warn(f"{NOTE}Only the non-negative sky is given, and no free A_LM, because {cause}.")
        return {}
    bright = dipole(coefficients, covariance)
    ra, dec = equatorial(bright.theta, bright.phi)
    l, m = mode_numbers(lmax, lowest=0)
    unit = REFERENCE_AMPLITUDE**2
    about = {"units": "1", "basis": "real harmonics of the propagation direction"}
    return {
        "power_coefficient": ("term", unit * coefficients, about),
        "power_coefficient_error": ("term", unit * np.sqrt(covariance.diagonal()), {"units": "1"}),
        "power_covariance": (("term", "other_term"), unit**2 * covariance, {"units": "1"}),
        "term_L": ("term", l),
        "term_M": ("term", m),
        "free_power": ("pixel", power_map(coefficients)),
        "free_spectrum": ("free_L", angular_spectrum(coefficients)),
        "dipole_ra_deg": ra,
        "dipole_dec_deg": dec,
        "dipole_direction_error_deg": np.degrees(bright.direction_error),
        "dipole_strength": bright.strength,
        "dipole_strength_error": bright.strength_error,
    }


def _draw_counts(analysis: MarginalAnalysis, sky: np.ndarray) -> dict[str, float]:
    effective = analysis.effective_draws(sky)
    if effective < _FEWEST_DRAWS:
        warn(
            f"Only {effective:.1f} of the {len(analysis.data)} noise draws suit the best sky, so the anisotropy's "
            "p-value is rough. The noise fit assumed isotropy, and the maps and limits on C_L may be too low."
        )
    return {"noise_draws": len(analysis.data), "effective_noise_draws": effective}


def _p_value_without(pulsar: int, amplitudes: xr.Dataset, shape: dict[str, Any], nulls: np.ndarray) -> xr.DataArray:
    """The anisotropy's p-value without this pulsar, and a warning if that is no longer small."""
    name = str(amplitudes.pulsar.values[pulsar])
    rest = analysis_of(amplitudes.drop_isel(pulsar=pulsar), **shape).with_known_noise()
    p = p_value(np.array([fits.anisotropy for fits in rest]), nulls)
    if p > SIGNIFICANT:
        warn(
            f"{SERIOUS}The anisotropy rests on {name}: without it the p-value is about {p:.2g}. "
            "Check that pulsar's noise model before you report it."
        )
    return xr.DataArray(p, attrs={"pulsar": name})


def background_limits(amplitudes: xr.Dataset, shape: dict[str, Any], priors: dict[str, Any], seed: int) -> xr.Dataset:
    """95% upper limits on C_L / C_0 under fitted noise, and those that the prior alone gives."""
    analysis = analysis_of(amplitudes, **shape)
    assert isinstance(analysis, MarginalAnalysis)
    bounds = limits.prior_bounds(analysis.models, **priors)
    rng = stream(seed, "sky posterior")
    sampled = limits.sky_posterior(analysis, bounds, rng)
    posterior = limits.spectrum_limits(analysis.models, sampled.draws)
    found = limits_dataset(posterior, limits.prior_limits(analysis.models, bounds, rng))
    return found.assign(limit_r_hat=sampled.r_hat, limit_effective_draws=sampled.effective_draws)


def fit_background(
    amplitudes: xr.Dataset, nulls: list[xr.Dataset], shape: dict[str, Any], upper_limits: xr.Dataset | None = None
) -> xr.Dataset:
    """Amplitudes, likelihood ratios, p-values, coefficients, power maps and C_L."""
    analysis = analysis_of(amplitudes, **shape)
    fits = analysis.compare()
    if not fits.common_detected:
        warn(f"{NOTE}No common process is detected at 3σ, so its amplitude is a limit and its maps may show noise.")
    for rival in marginalised_in(amplitudes):
        warn(f"{NOTE}The pulsars share {ERRORS_IN_WORDS[rival]}. The background's fit marginalises it.")
    power = power_map(fits.anisotropic.coefficients)
    ra, dec = equatorial(*(angle[power.argmax()] for angle in pixel_angles(NSIDE)))
    known = analysis.with_known_noise()
    anisotropy = np.array([each.anisotropy for each in known])
    out = xr.concat(nulls, "sky", combine_attrs="drop").sortby("sky")
    correlation_p = p_value(np.array([each.correlation for each in known]), out.null_correlation.values)
    is_waves = fits.correlations_are_significant(correlation_p) and not unbeaten_rivals(amplitudes)
    out = out.assign(rival_variables(amplitudes)).assign(
        detected=int(fits.common_detected and is_waves),
        common_detected=int(fits.common_detected),
        **_amplitude("isotropic", fits.isotropic),
        **_amplitude("uncorrelated", fits.uncorrelated),
        correlation_log_ratio=fits.correlation,
        correlation_p_value=correlation_p,
        anisotropy_statistic=fits.anisotropy,
        anisotropy_p_value=p_value(anisotropy, out.null_anisotropy.values),
        smallest_p_value=p_value(np.inf, out.null_anisotropy.values),
        brightest_ra_deg=ra,
        brightest_dec_deg=dec,
        power=("pixel", power),
        spectrum=("L", angular_spectrum(fits.anisotropic.coefficients)),
        null_spectrum_95=("L", np.quantile(out.null_spectrum.values, 0.95, axis=0)),
        ra_deg=amplitudes.ra_deg.variable,
        dec_deg=amplitudes.dec_deg.variable,
        **_free_fit(analysis, shape["lmax"]),
    )
    if isinstance(analysis, MarginalAnalysis):
        out = out.assign(_draw_counts(analysis, fits.anisotropic.coefficients))
        out["draw_anisotropy"] = ("draw", anisotropy)
        if out.anisotropy_p_value <= SIGNIFICANT:
            pulsar = analysis.leading_pulsar(fits.anisotropic.coefficients)
            out["anisotropy_p_value_without_one"] = _p_value_without(
                pulsar, amplitudes, shape, out.null_anisotropy.values
            )
    if upper_limits is not None:
        out = out.assign(upper_limits)
    band = amplitudes.frequency if "frequency" in amplitudes.coords else amplitudes.probe_frequency
    return out.assign_attrs(
        shape, nside=NSIDE, band_hz=band.values[[0, -1]], marginalised=", ".join(marginalised_in(amplitudes))
    )
