"""Fitted noise under enterprise's parameter names."""

import itertools
import json
import math
from typing import Any

import xarray as xr

from ptamap.likelihood.spectra import CHROMATIC
from ptamap.noise.fitted_array import fit_point
from ptamap.noise.white import with_named_backends
from ptamap.timing.noise_keys import MARKER, parse_key

Dictionary = dict[str, Any]

_SAMPLED = {"log10_a": "log10_amplitude", "gamma": "gamma"}
# Two processes that take equal turns at explaining the data have a correlation near −0.7.
_TRADING = -0.3


def steady_point(fit: xr.Dataset) -> xr.Dataset:
    """The medians of a fit, which depend on its seed far less than any one draw does.

    Where a pulsar's processes stand in for each other, or for the common one, all their medians can be quiet.
    Their amplitudes are then anticorrelated, and that pulsar keeps the draw of `fit_point`.
    """
    point, draws = fit_point(fit), ("chain", "draw")
    own = [name for name, values in point.data_vars.items() if values.dims]
    amplitudes = [fit.log10_amplitude, *(fit[name] for name in own if str(name).endswith("amplitude"))]
    centred = [(values - values.mean(draws)) / (values.std(draws, skipna=False) + 1e-9) for values in amplitudes]
    trading = sum((a * b).mean(draws) < _TRADING for a, b in itertools.combinations(centred, 2)) > 0
    return point.assign(point[own].where(trading, fit[own].median(draws, skipna=False)))


def _own_keys(name: str, stated: Dictionary, values: dict[str, float], components: int, span_s: float) -> Dictionary:
    """A pulsar's stated keys, with the fitted red noise in place of any, and the fitted chromatic values."""
    keys = {}
    for key, value in stated.items():
        parsed = parse_key(name, key)
        if value is None or parsed is None or parsed.term in ("red", "common"):
            continue
        fitted = f"{parsed.term}_{_SAMPLED.get(parsed.parameter)}"
        keys[key] = values[fitted] if parsed.term in CHROMATIC and fitted in values else value
    red = {"log10_A": values["red_log10_amplitude"], "gamma": values["red_gamma"]}
    red |= {"components": components, "span_s": span_s}
    return keys | {f"{name}_red_noise_{parameter}": value for parameter, value in red.items()}


def _dictionaries(fit: xr.Dataset) -> tuple[dict[str, Dictionary], Dictionary]:
    """The keys of each pulsar, and those of the common process, at `steady_point`."""
    point, span_s, own = steady_point(fit), float(fit.span_s), {}
    columns = {str(key): column.values for key, column in point.data_vars.items() if column.dims}
    for i, name in enumerate(map(str, fit.pulsar.values)):
        stated = json.loads(fit.stated_noise.values[i]) if "stated_noise" in fit else {}
        values = {key: float(column[i]) for key, column in columns.items() if math.isfinite(column[i])}
        own[name] = _own_keys(name, stated, values, int(fit.red_components.values[i]), span_s)
    common = {"gw_log10_A": float(point.log10_amplitude), "gw_gamma": float(point.gamma)}
    return own, common | {"gw_components": int(fit.harmonics), "gw_span_s": span_s}


def noise_dictionary(fit: xr.Dataset) -> Dictionary:
    """All noise at `steady_point`, as one flat dictionary that enterprise and `read_timing` take."""
    own, common = _dictionaries(fit)
    return MARKER | common | {key: value for keys in own.values() for key, value in keys.items()}


def with_fitted_noise(timing: xr.Dataset, fit: xr.Dataset, common: bool = True) -> xr.Dataset:
    """Timing data whose noise is that at the `steady_point` of `fit_noise`'s result, for `fit_amplitudes`.

    With `common`, the common process joins each pulsar's noise. Pulsars that the fit left out keep their own.
    """
    own, shared = _dictionaries(fit)
    texts = timing.noise.values.astype(object)
    for i, name in enumerate(map(str, timing.pulsar.values)):
        if name in own:
            added = MARKER | (shared if common else {})
            texts[i] = json.dumps(own[name] | {f"{name}_{key}": value for key, value in added.items()})
    if any(f"{name}_unnamed_efac" in keys for name, keys in own.items()):
        timing = with_named_backends(timing)
    return timing.assign(noise=timing.noise.copy(data=texts))
