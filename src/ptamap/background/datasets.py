"""Whitened data as datasets, and the analyses of them.

Each holds `whitened` and its `window` on the `probe_frequency`, as `fit_amplitudes` gives them, and the
`probe_width`. With fitted noise the first two have a leading dimension `draw`.
"""

import numpy as np
import xarray as xr

from ptamap.background.analysis import Analysis
from ptamap.background.marginal import Anchor, MarginalAnalysis
from ptamap.background.models import BackgroundModels, reference_rms
from ptamap.likelihood.projection import Projection
from ptamap.noise.rivals import clearest_rival, draw_rivals, marginalised_in, weigh_rivals
from ptamap.response.common_errors import error_patterns
from ptamap.timing.pulsars import pulsar_angles, pulsar_vectors

# A draw of each marginalised rival is out of the data already. What it leaves is allowed this many times the power of
# the background, which is as good as any.
_RIVAL_POWER = 1e4
# Each round of fitting a rival and the background in turn lowers its leak into that by about the number of pulsars.
_ROUNDS = 6


def probe_rms(amplitudes: xr.Dataset, gamma: float) -> np.ndarray:
    """`reference_rms` at the probe frequencies."""
    return reference_rms(amplitudes.probe_frequency.values, amplitudes.probe_width.values, gamma)


def limits_dataset(posterior: np.ndarray, prior: np.ndarray) -> xr.Dataset:
    """Limits on C_L / C_0 as arrays over L, and again as single numbers for tables."""
    out = xr.Dataset({"spectrum_limit": ("L", posterior), "prior_spectrum_limit": ("L", prior)})
    return out.assign({f"{name}_L{L}": out[name][L] for L in range(1, posterior.size) for name in out})


def with_rivals_weighed(amplitudes: xr.Dataset, gamma: float, rng: np.random.Generator) -> xr.Dataset:
    """Whitened data of known noise, with the results of `weigh_rivals`, and any clear rival marginalised."""
    window, rms = amplitudes.window.values, probe_rms(amplitudes, gamma)
    data = Projection.of_whitened(window, amplitudes.whitened.values)
    kinds: list[str] = []
    weighed, rivals_s = xr.Dataset(), np.zeros(data.projection.shape)
    while True:
        patterns = error_patterns(pulsar_vectors(amplitudes), *kinds)
        for _ in range(_ROUNDS if kinds else 1):
            power = data.minus(rivals_s).scaled(rms).eigenmodes().fit_power().for_prior
            if kinds:
                rivals_s = patterns @ draw_rivals(data.marginalise(power * rms**2), patterns, rng)
        common = data.minus(rivals_s).marginalise(power * rms**2).scaled(np.sqrt(power) * rms)
        weighed.update(latest := weigh_rivals(amplitudes, [common], kinds))
        if not (rival := clearest_rival(latest, amplitudes, kinds)):
            break
        kinds.append(rival)
    whitened = amplitudes.whitened - (window @ rivals_s[..., None])[..., 0]
    return (
        amplitudes.assign(weighed)
        .assign(whitened=whitened, anchor_power=power)
        .assign_attrs(marginalised=", ".join(kinds))
    )


def analysis_of(amplitudes: xr.Dataset, gamma: float, lmax: int, root_lmax: int) -> Analysis:
    """The analysis at a spectral index, marginalised over the noise if there are draws of it."""
    signal = amplitudes.window.values * probe_rms(amplitudes, gamma)
    data = amplitudes.whitened.values
    rivals = None
    if kinds := marginalised_in(amplitudes):
        patterns = error_patterns(pulsar_vectors(amplitudes), *kinds)
        rivals = _RIVAL_POWER * float(amplitudes.anchor_power) * patterns @ patterns.T
    if "draw" not in amplitudes.dims:
        return Analysis(BackgroundModels(*pulsar_angles(amplitudes), signal, lmax, root_lmax, rivals), data)
    models = BackgroundModels(*pulsar_angles(amplitudes), signal[0], lmax, root_lmax, rivals)
    anchor = Anchor(float(amplitudes.anchor_power), float(amplitudes.anchor_log_ratio))
    return MarginalAnalysis(models, signal, data, amplitudes.attrs["log10_amplitude_prior"], anchor)
