"""A noise fit as dictionaries under enterprise's parameter names."""

import json

import numpy as np
import xarray as xr

from ptamap.likelihood.spectra import NoisePoint, PowerLawValues, law_values
from ptamap.timing.noise_keys import NoiseDictionary, parse_key
from ptamap.timing.pulsars import with_named_backends


def stated_keys(fit: xr.Dataset) -> dict[str, NoiseDictionary]:
    """Each pulsar's dictionary as the sampler got it: with any white and DM noise that was found beforehand."""
    names = [str(name) for name in fit.pulsar.values]
    if "stated_noise" not in fit:
        return {}
    return {name: json.loads(text) for name, text in zip(names, fit.stated_noise.values, strict=True)}


def _with_values(name: str, stated: NoiseDictionary, fitted: dict[str, PowerLawValues]) -> NoiseDictionary:
    """A pulsar's keys without those of red noise or a common process, and with the others' fitted values."""
    keys = {}
    for key, value in stated.items():
        parsed = parse_key(name, key)
        if value is None or parsed is None or parsed.term in ("red", "common"):
            continue
        if law := fitted.get(parsed.term):
            value = dict(zip(("log10_a", "gamma", "idx"), law, strict=False)).get(parsed.parameter, value)
        keys[key] = value
    return keys


def _law_keys(prefix: str, law: PowerLawValues, components: int, span_s: float) -> NoiseDictionary:
    values = {"log10_A": law.log10_amplitude, "gamma": law.gamma, "components": components, "span_s": span_s}
    return {f"{prefix}_{parameter}": value for parameter, value in values.items()}


def pulsar_keys(fit: xr.Dataset, point: NoisePoint) -> dict[str, NoiseDictionary]:
    """Each pulsar's dictionary at a point of the fit."""
    stated, dictionaries = stated_keys(fit), {}
    for i, name in enumerate(map(str, fit.pulsar.values)):
        laws = {
            process: law_values(*(float(x[i]) for x in values))
            for process, values in point.own.items()
            if np.isfinite(values.gamma[i])
        }
        count = int(fit.red_components.values[i])
        red = _law_keys(f"{name}_red_noise", laws["red"], count, float(fit.span_s)) if count else {}
        dictionaries[name] = _with_values(name, stated.get(name, {}), laws) | red
    return dictionaries


def common_keys(fit: xr.Dataset, point: NoisePoint) -> NoiseDictionary:
    """The keys of the common process at a point of the fit. Any other spectrum gives its nearest power law."""
    return _law_keys("gw", point.common, point.harmonics, float(fit.span_s))


def with_dictionaries(timing: xr.Dataset, dictionaries: dict[str, NoiseDictionary]) -> xr.Dataset:
    """TOAs whose pulsars have these noise dictionaries. Pulsars that are not named keep their own."""
    names = map(str, timing.pulsar.values)
    texts = [
        json.dumps(dictionaries[name]) if name in dictionaries else own
        for name, own in zip(names, timing.noise.values, strict=True)
    ]
    if any(f"{name}_unnamed_efac" in keys for name, keys in dictionaries.items()):
        timing = with_named_backends(timing)
    return timing.assign(noise=timing.noise.copy(data=np.array(texts, object)))
