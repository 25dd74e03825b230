"""Whitened data as datasets, and the analyses of them.

Each holds `whitened` and its `window` on the `probe_frequency`, as `fit_amplitudes` gives them, and the
`probe_width`. With fitted noise the first two have a leading dimension `draw`.
"""

import numpy as np
import xarray as xr

from ptamap.background.analysis import Analysis
from ptamap.background.likelihood import likelihood_for
from ptamap.background.marginal import Anchor, MarginalAnalysis
from ptamap.background.models import BackgroundModels, reference_rms
from ptamap.likelihood.eigenmodes import Eigenmodes
from ptamap.likelihood.projection import Projection
from ptamap.noise.rivals import clearest_rival, marginalised_in, weigh_rivals
from ptamap.response.common_errors import error_patterns
from ptamap.timing.pulsars import pulsar_angles, pulsar_vectors

# In known noise, a marginalised rival is allowed this many times the power that the pulsars share, which covers a
# flatter spectrum too. A flat prior will not do: the data have fewer numbers than there are probe frequencies.
_RIVAL_MARGIN = 100
# A response below this fraction of the largest is rounding error.
_UNSEEN = 1e-10


def probe_rms(amplitudes: xr.Dataset, gamma: float) -> np.ndarray:
    """`reference_rms` at the probe frequencies."""
    return reference_rms(amplitudes.probe_frequency.values, amplitudes.probe_width.values, gamma)


def limits_dataset(posterior: np.ndarray, prior: np.ndarray) -> xr.Dataset:
    """Limits on C_L / C_0 as arrays over L, and again as single numbers for tables."""
    out = xr.Dataset({"spectrum_limit": ("L", posterior), "prior_spectrum_limit": ("L", prior)})
    return out.assign({f"{name}_L{L}": out[name][L] for L in range(1, posterior.size) for name in out})


def _rivals_overlap(amplitudes: xr.Dataset) -> np.ndarray | None:
    """The overlap matrix of the marginalised rivals, times the power that they are allowed."""
    patterns = error_patterns(pulsar_vectors(amplitudes), *marginalised_in(amplitudes))
    return float(amplitudes.rival_power) * patterns @ patterns.T if patterns.size else None


def _few_columns(signal: np.ndarray) -> np.ndarray:
    """The response to those combinations of the probes that any pulsar sees, in pairs. They are far fewer."""
    _, sizes, directions = np.linalg.svd(np.concatenate(signal), full_matrices=False)
    seen = signal @ directions[sizes > _UNSEEN * sizes[0]].T
    return np.pad(seen, ((0, 0), (0, 0), (0, seen.shape[-1] % 2)))


def with_rivals_weighed(amplitudes: xr.Dataset, gamma: float) -> xr.Dataset:
    """Whitened data of known noise, with the results of `weigh_rivals`, and any clear rival marginalised."""
    signal, whitened = _few_columns(amplitudes.window.values * probe_rms(amplitudes, gamma)), amplitudes.whitened.values
    rival_power = _RIVAL_MARGIN * Projection.of_whitened(signal, whitened).eigenmodes().fit_power().for_prior
    kinds: list[str] = []
    while True:
        amplitudes = amplitudes.assign(rival_power=rival_power).assign_attrs(marginalised=", ".join(kinds))
        modes = likelihood_for(signal).modes(np.eye(len(signal)), _rivals_overlap(amplitudes))
        power = Eigenmodes(modes.rotate(whitened), modes.gains).fit_power().for_prior
        common = Projection.of_whitened(np.sqrt(power) * signal, whitened).marginalise(np.ones(1))
        amplitudes = amplitudes.assign(weighed := weigh_rivals(amplitudes, [common], kinds, rival_power / power))
        if not (rival := clearest_rival(weighed, amplitudes, kinds)):
            return amplitudes
        kinds.append(rival)


def analysis_of(amplitudes: xr.Dataset, gamma: float, lmax: int, root_lmax: int) -> Analysis:
    """The analysis at a spectral index, marginalised over the noise if there are draws of it."""
    signal = amplitudes.window.values * probe_rms(amplitudes, gamma)
    data, rivals = amplitudes.whitened.values, _rivals_overlap(amplitudes)
    if "draw" not in amplitudes.dims:
        return Analysis(BackgroundModels(*pulsar_angles(amplitudes), signal, lmax, root_lmax, rivals), data)
    models = BackgroundModels(*pulsar_angles(amplitudes), signal[0], lmax, root_lmax, rivals)
    anchor = Anchor(float(amplitudes.anchor_power), float(amplitudes.anchor_log_ratio))
    return MarginalAnalysis(models, signal, data, amplitudes.attrs["log10_amplitude_prior"], anchor)
