"""Stochastic backgrounds."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from ptamap.background import limits
from ptamap.background.analysis import Analysis, NoMaximum
from ptamap.background.datasets import analysis_of, limits_dataset, with_rivals_weighed
from ptamap.background.marginal import MarginalAnalysis
from ptamap.background.models import REFERENCE_AMPLITUDE, amplitude_of
from ptamap.background.power_maps import NSIDE, angular_spectrum, dipole, power_map
from ptamap.background.ranks import p_value
from ptamap.background.whitening import whitened_dataset
from ptamap.errors import NOTE, SERIOUS, InputError, listing, warn
from ptamap.io.healpix import with_power_map
from ptamap.likelihood.eigenmodes import PowerFit
from ptamap.likelihood.false_alarms import SIGNIFICANT
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.rivals import marginalised_in, rival_variables, unbeaten_rivals
from ptamap.progress import counted
from ptamap.response.common_errors import ERRORS_IN_WORDS
from ptamap.response.directions import equatorial
from ptamap.response.harmonics import mode_numbers
from ptamap.response.maps import pixel_angles
from ptamap.seeds import stream
from ptamap.simulate.backgrounds import frequency_grid, relative_power
from ptamap.sources.binaries.joint_fit import beside_binaries
from ptamap.timing.pulsars import arms

# Below this ωL/c the overlap functions of long arms are off by more than about a per cent.
_SHORTEST_ARM = 30.0
_FEWEST_DRAWS = 5


def _check_pulsars(pulsars: xr.Dataset, lowest_hz: float) -> None:
    if pulsars.sizes["pulsar"] < 3:
        raise InputError("The background analysis needs three pulsars or more. Add some, or remove it from `products`.")
    if (near := pulsars.pulsar.values[arms(pulsars, lowest_hz)[0] < _SHORTEST_ARM]).size:
        names = listing(near, most=5)
        warn(
            f"The background likelihood assumes long arms, but omega L is under {_SHORTEST_ARM:g} for {names}. "
            "That biases the amplitude and the anisotropy, so `exclude` them."
        )


def background_amplitudes(
    residuals: xr.Dataset, frequency_count: int, max_reduced_chi2: float, gamma: float = 13 / 3
) -> xr.Dataset:
    """Whitened data of known noise. That leaves out any common process, since one is to be measured."""
    from ptamap.likelihood.amplitudes import fit_amplitudes

    span = float(np.ptp(residuals.time_s.values))
    probes, widths = frequency_grid(span, 0.01, max(3 * frequency_count, frequency_count + 20), density=4)
    harmonics = np.arange(1, frequency_count + 1) / span
    amplitudes = fit_amplitudes(
        residuals, harmonics, common_red={}, max_reduced_chi2=max_reduced_chi2, probe_frequencies_hz=probes
    )
    _check_pulsars(amplitudes, harmonics[0])
    amplitudes = amplitudes.assign(probe_width=("probe", widths, {"units": "Hz"}))
    return with_rivals_weighed(amplitudes, gamma)


def background_modes(
    compressed: xr.Dataset,
    frequency_count: int,
    gamma: float,
    noise_fit: xr.Dataset | None = None,
    binaries: xr.Dataset | None = None,
) -> xr.Dataset:
    """Compressed data, whitened at draws of the fitted noise or else with the stated.

    Detected binaries are taken out, and the noise is then that of their joint fit.
    """
    _check_pulsars(compressed, float(compressed.frequency[0]))
    if noise_fit is None:
        if "red_gamma" not in compressed:
            raise InputError("These compressed data state no red noise, so it must be fitted. Remove noise_fit.use.")
        return whitened_dataset(FittedArray(compressed), frequency_count, gamma)
    array = beside_binaries(FittedArray(compressed, noise_fit), binaries, subtract=True)
    harmonics, noise_fit = array.harmonics, array.fit
    if frequency_count > harmonics:
        warn(f"{NOTE}background.frequency_count is cut to the {harmonics} harmonics of the noise fit's common process.")
    low, high = noise_fit.gamma.quantile([0.025, 0.975]).values
    if not low - 0.01 <= gamma <= high + 0.01:
        warn(
            f"The noise was fitted with a common index of {float(noise_fit.gamma.median()):.2f}, but background.gamma "
            f"is {gamma:.2f}. A wrong index can pass for anisotropy. Set noise_fit.gamma to the same value."
        )
    return whitened_dataset(array, min(frequency_count, harmonics), gamma)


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


def background(
    amplitudes: xr.Dataset,
    nulls: list[xr.Dataset],
    shape: dict[str, Any],
    injected_background: dict[str, Any] | None,
    upper_limits: xr.Dataset | None = None,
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
    if injected := with_power_map(injected_background):
        out["injected_power"] = ("injected_pixel", relative_power(injected))
    band = amplitudes.frequency if "frequency" in amplitudes.coords else amplitudes.probe_frequency
    return out.assign_attrs(
        shape, nside=NSIDE, band_hz=band.values[[0, -1]], marginalised=", ".join(marginalised_in(amplitudes))
    )
