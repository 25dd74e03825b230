"""Compressed data as the whitened datasets that `datasets.analysis_of` takes."""

import json

import numpy as np
import xarray as xr

from ptamap.background.datasets import probe_rms
from ptamap.background.models import amplitude_of
from ptamap.background.whitening import common_log_ratio, whitened_modes
from ptamap.noise.fitted_array import noise_state
from ptamap.noise.settings import FitSettings
from ptamap.progress import counted
from ptamap.timing.pulsars import catalogue_of

_DRAWS = 100
_OF_THE_COMPRESSION = ("reduced_chi2", "toa_count", "excluded_reduced_chi2")


def _with_harmonics(compressed: xr.Dataset, count: int) -> xr.Dataset:
    """The catalogue and what else is known of each pulsar, with the first harmonics as the probe frequencies."""
    frequencies = compressed.frequency.values[:count]
    out = catalogue_of(compressed).assign(
        {name: compressed[name] for name in _OF_THE_COMPRESSION if name in compressed}
    )
    return out.assign(
        probe_frequency=("probe", frequencies, {"units": "Hz"}),
        probe_width=("probe", np.full(frequencies.size, 1 / compressed.attrs["span_s"]), {"units": "Hz"}),
    ).assign_attrs(span_s=compressed.attrs["span_s"])


def whitened_as_stated(compressed: xr.Dataset, count: int, gamma: float) -> xr.Dataset:
    """Compressed data on their first `count` harmonics, whitened with the noise that they state."""
    out = _with_harmonics(compressed, count)
    modes = whitened_modes(noise_state(compressed, common={}), probe_rms(out, gamma))
    return out.assign(
        whitened=(("pulsar", "part"), modes.data),
        window=(("pulsar", "part", "probe_part"), modes.window, {"units": "1/s"}),
    )


def whitened_draws(compressed: xr.Dataset, fit: xr.Dataset, count: int, gamma: float) -> xr.Dataset:
    """The same at draws spread evenly over a noise fit."""
    out = _with_harmonics(compressed, count)
    rms = probe_rms(out, gamma)
    draws = np.unique(np.linspace(0, fit.sizes["chain"] * fit.sizes["draw"] - 1, _DRAWS).astype(int))
    each = [
        whitened_modes(noise_state(compressed, fit, int(draw)), rms)
        for draw in counted(draws, draws.size, "Draws of the noise", every_s=15)
    ]
    priors = FitSettings(priors=json.loads(fit.attrs["fit_settings"])["priors"])
    power = float(np.median([one.power for one in each]))
    common = {"log10_amplitude": np.log10(amplitude_of(power)), "gamma": gamma, "components": fit.attrs["harmonics"]}
    typical = noise_state(compressed, fit, common=common)
    out = out.assign(
        whitened=(("draw", "pulsar", "part"), [one.data for one in each]),
        window=(("draw", "pulsar", "part", "probe_part"), [one.window for one in each], {"units": "1/s"}),
        anchor_power=power,
        anchor_log_ratio=common_log_ratio(typical, compressed.frequency.values, priors.bounds("red")),
    )
    return out.assign_coords(draw=draws).assign_attrs(log10_amplitude_prior=priors.bounds("common")[0])
