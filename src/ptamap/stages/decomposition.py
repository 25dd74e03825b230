"""Whitening and the SVD."""

import xarray as xr

from ptamap.inverse import power
from ptamap.inverse.svd import Decomposition, decompose, whiten


def weigh(
    pulsars: xr.Dataset, amplitudes: xr.Dataset, lmax: int, estimator: str, prior_power: float | None
) -> xr.Dataset:
    """`pulsars` with their amplitudes at one frequency, and the noise that the estimator assigns them."""
    amplitude, variance, y = amplitudes.amplitude.values, amplitudes.variance.values, pulsars.y.values
    fitted, wiener = power.sky_power(amplitude, variance, y), estimator == "wiener"
    level = prior_power or (power.prior_power(fitted) if wiener else fitted.value)
    noise = variance + level * power.unmodelled_power(lmax, y, pulsars.coherent.values, wiener)
    return pulsars.assign(
        amplitude=("pulsar", amplitude, {"units": "1"}),
        noise_variance=("pulsar", noise, {"units": "1"}),
        ellipticity=("pulsar", amplitudes.pseudo_variance.values / noise),
        sky_power=((), level, {"units": "sr-1"}),
    ).assign_attrs(estimator=estimator, lmax=lmax)


def build(design: xr.Dataset, amplitudes: xr.Dataset, estimator: str, prior_power: float | None) -> xr.Dataset:
    """The SVD of the whitened design matrix of the pulsars that the amplitude fit kept."""
    design = design.sel(pulsar=amplitudes.pulsar.values)
    chosen = amplitudes.sel(frequency=design.attrs["frequency_hz"])
    out = weigh(
        design.drop_vars("response").drop_attrs(deep=False), chosen, design.attrs["lmax"], estimator, prior_power
    )
    svd = decompose(design.response.values, out.noise_variance.values)
    return out.assign(
        left=(("pulsar", "singular"), svd.left),
        singular_value=("singular", svd.values, {"units": "1"}),
        right=(("singular", "mode"), svd.right),
        whitened=("pulsar", whiten(out.noise_variance.values, out.amplitude.values)),
    )


def decomposition_of(svd: xr.Dataset) -> Decomposition:
    """The arrays in a dataset of `build`."""
    return Decomposition(svd.left.values, svd.singular_value.values, svd.right.values)
