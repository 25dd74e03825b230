"""A `FittedArray` as the whitened dataset that `datasets.analysis_of` takes."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ptamap.background.datasets import probe_rms, with_rivals_weighed
from ptamap.background.models import amplitude_of
from ptamap.likelihood.eigenmodes import informative_modes
from ptamap.likelihood.red_noise_grid import red_noise_evidence
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.noise.fitted_array import FittedArray, NoiseDraw
from ptamap.noise.pilot import weighed_rivals
from ptamap.progress import counted
from ptamap.timing.pulsars import catalogue_of

# The weakest modes are dropped while they hold no more than this share of the information on the sky.
_NEGLECTED = 0.01
_DRAWS = 100
# Each draw of the noise takes its marginalised rivals out of the data. What that leaves is allowed this many times the
# power of the background, which is as good as any.
_RIVAL_POWER = 1e4
_KEPT_OF_EACH_PULSAR = ("reduced_chi2", "toa_count", "excluded_reduced_chi2")


class WhitenedModes(NamedTuple):
    """The modes in which each pulsar can see a background. Those that were dropped are zero.

    Attributes:
        data: shape (pulsars, modes), with unit noise.
        window: their response to unit sines and cosines.
        power: that of the most likely uncorrelated background, or its error if that is larger.
    """

    data: np.ndarray
    window: np.ndarray
    power: float


def whitened_modes(noise: NoiseDraw, rms: np.ndarray) -> WhitenedModes:
    """Each pulsar's data on the first harmonics, in the few modes that can see a background.

    Its red noise counts as noise, and so does the common process at higher harmonics. Dropping a mode drops
    data, so the likelihood of the rest stays exact.

    Args:
        rms: of those harmonics' sines and cosines, for a background of unit power.
    """
    higher = np.where(np.arange(noise.common.size) < rms.size, 0.0, noise.common)
    modes = noise.data.marginalise(noise.red + higher).scaled(rms).eigenmodes()
    power = modes.fit_power().for_prior
    kept = informative_modes(power * modes.gains / (1 + power * modes.gains), modes.vectors, _NEGLECTED)
    window = (kept * np.sqrt(modes.gains))[..., None] * modes.vectors.mT / rms
    return WhitenedModes(kept * modes.data, window, power)


def common_log_ratio(array: FittedArray, common: PowerLawValues) -> float:
    """ln L of this common process, uncorrelated, minus that of none, with all red noise integrated over its prior."""
    noise = NoiseDraw.at(array.compressed, array.typical().point._replace(common=common, shape=None))
    with_it = red_noise_evidence(noise.data.marginalise(noise.common), array.frequencies, array.prior("red"))
    return with_it - red_noise_evidence(noise.data, array.frequencies, array.prior("red"))


def _with_harmonics(compressed: xr.Dataset, count: int) -> xr.Dataset:
    """The catalogue and what else is known of each pulsar, with the first harmonics as the probe frequencies."""
    frequencies, span_s = compressed.frequency.values[:count], compressed.attrs["span_s"]
    about = {name: compressed[name] for name in _KEPT_OF_EACH_PULSAR if name in compressed}
    return (
        catalogue_of(compressed)
        .assign(about)
        .assign(probe_frequency=("probe", frequencies, {"units": "Hz"}))
        .assign(probe_width=("probe", np.full(frequencies.size, 1 / span_s), {"units": "Hz"}))
        .assign_attrs(span_s=span_s)
    )


def whitened_dataset(array: FittedArray, count: int, gamma: float) -> xr.Dataset:
    """The data on their first `count` harmonics, whitened for a background of this index.

    Fitted noise gives a leading dimension `draw`, and the `Anchor` that `MarginalAnalysis` needs.
    """
    out = _with_harmonics(array.compressed, count)
    rms, numbers = probe_rms(out, gamma), array.draw_numbers(_DRAWS)
    draws = counted(array.draws(_DRAWS), len(numbers), "Draws of the noise", every_s=15)
    each = [whitened_modes(noise, rms) for noise in draws]
    out["whitened"] = (("draw", "pulsar", "part"), [modes.data for modes in each])
    out["window"] = (("draw", "pulsar", "part", "probe_part"), [modes.window for modes in each], {"units": "1/s"})
    if array.is_known:
        return with_rivals_weighed(out.isel(draw=0), gamma)
    out["anchor_power"] = power = float(np.median([modes.power for modes in each]))
    out["rival_power"] = _RIVAL_POWER * power
    out["anchor_log_ratio"] = common_log_ratio(array, PowerLawValues(np.log10(amplitude_of(power)), gamma))
    out = out.merge(weighed_rivals(array), combine_attrs="no_conflicts")
    return out.assign_coords(draw=numbers).assign_attrs(log10_amplitude_prior=array.prior("common").log10_amplitude)
