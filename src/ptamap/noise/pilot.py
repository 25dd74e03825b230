"""A short pilot fit, which settles what the user has left open: the common harmonics, and the rivals to marginalise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ptamap.likelihood.spectra import padded
from ptamap.noise.chains import sample_briefly
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.rivals import clearest_rival, marginalised_in, rival_variables, weigh_rivals
from ptamap.noise.settings import FitSettings
from ptamap.seeds import stream

# A common process is cut off too low if what lies above its harmonics has this signal-to-noise ratio.
_OMITTED_SNR = 5
# The draws at which the rivals are weighed, each of which takes half a second in an array of NANOGrav's size. A pilot
# fit has only to find those that are clearly there.
RIVAL_DRAWS = 16
PILOT_DRAWS = 4


def is_truncated(array: FittedArray) -> bool:
    """Whether what the pulsars share would stand out from the white noise above the common harmonics.

    That is the fitted spectrum, continued. If none is detected, it is the red noise that most pulsars reach.
    """
    fit, typical = array.fit, array.typical()
    continued = np.median(array.all_draws().common_variances(array.frequencies), axis=0)
    if not fit.common_detected:
        continued = np.quantile(typical.red, 0.5, axis=0, method="lower")
    # Red noise may have stood in for the common process up there, so it counts only below.
    red = padded(typical.red[:, : 2 * array.harmonics], continued.size)
    shares = np.diagonal(typical.data.marginalise(red + continued).precision, axis1=1, axis2=2) * continued
    omitted = shares[:, min(2 * array.harmonics, continued.size - 2) :]
    return bool(np.sum(omitted**2) / 2 > _OMITTED_SNR**2)


def rivals_in(array: FittedArray, draws: int) -> xr.Dataset:
    """`weigh_rivals` at so many of a fit's draws."""
    commons = [noise.common_process() for noise in array.draws(draws, correlated=False)]
    return weigh_rivals(array.compressed, commons, marginalised_in(array.fit))


def weighed_rivals(array: FittedArray) -> xr.Dataset:
    """The Bayes factors between the waves and their rivals: the fit's own, unless it was too quick to weigh them."""
    own = rival_variables(array.fit)
    weighed = own if own.data_vars else rivals_in(array, RIVAL_DRAWS)
    return weighed.drop_attrs().assign_attrs(marginalised=", ".join(marginalised_in(array.fit)))


@threadpool_limits.wrap(1)
def choose_model(
    compressed: xr.Dataset, settings: FitSettings, harmonics: int | None, marginalise: Sequence[str] | None
) -> xr.Dataset:
    """The attributes `harmonics` and `marginalised` for a fit, and the evidence for each rival that was chosen.

    Args:
        harmonics, marginalise: as for `fit_noise`, where None leaves the choice to the data.
    """
    available, rng, evidence = compressed.sizes["frequency"], stream(settings.seed, "pilot fit"), xr.Dataset()
    settings = replace(settings, harmonics=harmonics or min(settings.harmonics, available))
    settings = replace(settings, marginalise=tuple(marginalise or ()))
    while marginalise is None or (harmonics is None and settings.harmonics < available):
        pilot = FittedArray(compressed, sample_briefly(compressed, settings, rng))
        if harmonics is None and settings.harmonics < available and is_truncated(pilot):
            settings = replace(settings, harmonics=available)
            continue
        weighed = rivals_in(pilot, PILOT_DRAWS) if marginalise is None else xr.Dataset()
        if not (rival := clearest_rival(weighed, compressed, settings.marginalise)):
            break
        evidence.update(weighed[[name for name in weighed if rival in str(name)]])
        settings = replace(settings, marginalise=(*settings.marginalise, rival))
    return evidence.assign_attrs(harmonics=settings.harmonics, marginalised=", ".join(settings.marginalise))


def with_model(settings: FitSettings, model: xr.Dataset) -> FitSettings:
    """The settings with the choices of `choose_model`."""
    return replace(settings, harmonics=int(model.attrs["harmonics"]), marginalise=marginalised_in(model))
