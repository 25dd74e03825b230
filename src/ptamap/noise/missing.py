"""DM and chromatic noise that a pulsar's files leave out. Unmodelled, they pass for a common process."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ptamap.errors import NOTE, listing, warn
from ptamap.likelihood.least_squares import whitened_triangle
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.red_noise_grid import GridProcess, best_power_laws
from ptamap.likelihood.spectra import PowerLawValues
from ptamap.noise.dictionaries import with_dictionaries
from ptamap.noise.settings import FitSettings
from ptamap.progress import counted
from ptamap.timing.noise_keys import NoiseDictionary, Remarks, noise_model, parse_key
from ptamap.timing.pulsars import Pulsar, pulsars_of, share_left, span_of, timing_basis
from ptamap.timing.terms import NoiseModel, PowerLaw, chromatic_shape, has_several_bands, sinusoids
from ptamap.timing.toa_noise import ToaNoise
from ptamap.timing.visits import visit_count

# Each process's name in a dictionary, and its chromatic index.
SPELLINGS = {"dm": "dm_gp", "chromatic": "chrom_gp"}
_INDICES = {"dm": 2.0, "chromatic": 4.0}
# A process gets the first number of harmonics, or the second if the data ask for that.
_FEW, _MANY = 30, 100
# The Δ ln L at which the data ask for a process, or for more harmonics. Noise alone gives it once in 20,000.
_DECISIVE = 10.0
# A timing model that leaves less than this share of DM noise, as fitted DMX does, is a DM model.
_ABSORBED = 0.05


def _undecided(pulsar: Pulsar) -> list[str]:
    """The processes of which the dictionary says nothing. A null or 0 for its components says that there is none."""
    keys = (parse_key(pulsar.name, key) for key in pulsar.noise)
    stated = {key.term for key in keys if key and key.parameter in ("log10_a", "components")}
    return [name for name in SPELLINGS if name not in stated]


def _has_dmx(pulsar: Pulsar) -> bool:
    # A polynomial in DM takes the lowest harmonics too, so those do not count.
    waves = sinusoids(pulsar.time_s, np.arange(5, 11) / span_of(pulsar.time_s))
    columns = waves * chromatic_shape(pulsar, _INDICES["dm"])[:, None]
    return share_left(columns, timing_basis(pulsar.design, pulsar.error_s), pulsar.error_s) < _ABSORBED


class _ColourData:
    """What one pulsar's data say of its DM and chromatic noise, with any slow achromatic signal fitted away."""

    def __init__(self, pulsar: Pulsar, model: NoiseModel) -> None:
        self.most = max(1, min(_MANY, visit_count(pulsar) // 2))
        self._frequencies = np.arange(1, self.most + 1) / span_of(pulsar.time_s)
        free = np.hstack([pulsar.design, sinusoids(pulsar.time_s, self._frequencies[: min(_FEW, self.most // 2)])])
        held = tuple(law for law in model.processes if law.name not in SPELLINGS)
        noise = ToaNoise(replace(pulsar, design=free), replace(model, processes=held))
        laws = [PowerLaw(0.0, 0.0, self.most, index) for index in _INDICES.values()]
        triangle, freedom = whitened_triangle(
            noise,
            lambda rows: np.hstack([*(noise.columns(law, rows) for law in laws), pulsar.residual_s[rows, None]]),
            dispersive=[True] * 2 * self.most,
        )
        # White noise that is stated too low must not pass for a process.
        left = freedom - 4 * self.most
        scale = np.sqrt(max(1.0, triangle[-1, -1] ** 2 / left)) if left > _FEW else 1.0
        self._data = Projection.of_whitened(triangle[:, :-1] / scale, triangle[:, -1] / scale)

    def best(self, harmonics: dict[str, int]) -> tuple[dict[str, PowerLawValues], float]:
        """The best power laws of these processes on so many harmonics each, and their ln L."""
        processes = {
            name: GridProcess(
                columns=2 * self.most * list(SPELLINGS).index(name) + np.arange(2 * count),
                frequencies_hz=self._frequencies[:count],
                prior=PowerLawValues(*FitSettings().bounds(name)),
            )
            for name, count in harmonics.items()
        }
        return best_power_laws(self._data, processes)


def _missing_keys(pulsar: Pulsar, undecided: list[str]) -> dict[str, NoiseDictionary]:
    """The keys of each process that this pulsar is to get."""
    model = noise_model(pulsar, Remarks())
    data = _ColourData(pulsar, model)
    few = min(_FEW, data.most)
    harmonics = {law.name: min(law.components, data.most) for law in model.processes if law.name in SPELLINGS}
    harmonics |= {"dm": few} if "dm" in undecided else {}
    found, log_likelihood = data.best(harmonics)
    for name, count in (("chromatic", few), ("dm", data.most), ("chromatic", data.most)):
        if name in undecided and count > harmonics.get(name, 0):
            trial, trial_log_likelihood = data.best(harmonics | {name: count})
            if trial_log_likelihood > log_likelihood + _DECISIVE:
                harmonics, found, log_likelihood = harmonics | {name: count}, trial, trial_log_likelihood
    return {
        name: {
            f"{pulsar.name}_{SPELLINGS[name]}_log10_A": found[name].log10_amplitude,
            f"{pulsar.name}_{SPELLINGS[name]}_gamma": found[name].gamma,
            f"{pulsar.name}_{SPELLINGS[name]}_components": harmonics[name],
        }
        for name in undecided
        if name in found
    }


def with_missing_noise(timing: xr.Dataset) -> xr.Dataset:
    """TOAs with DM noise in each pulsar that has several bands and no DM model, and chromatic noise where it is seen.

    The values are those that fit best, from which the sampler starts. A warning says what was added.
    """
    if "residual_s" not in timing:
        return timing
    pulsars = [
        pulsar for pulsar in pulsars_of(timing) if (pulsar.wideband or has_several_bands(pulsar)) and _undecided(pulsar)
    ]
    dictionaries: dict[str, NoiseDictionary] = {}
    added: dict[str, list[str]] = {name: [] for name in SPELLINGS}
    for pulsar in counted(pulsars, len(pulsars), "Looking for DM and chromatic noise"):
        for name, keys in ({} if _has_dmx(pulsar) else _missing_keys(pulsar, _undecided(pulsar))).items():
            dictionaries[pulsar.name] = dictionaries.get(pulsar.name, pulsar.noise) | keys
            added[name].append(pulsar.name)
    switch = "`add_missing: false` keeps to the files' model"
    if added["dm"]:
        warn(f"{NOTE}DM noise was added to {listing(added['dm'])}, which have no model of their DM. {switch}.")
    if added["chromatic"]:
        warn(f"{NOTE}Chromatic noise was added to {listing(added['chromatic'])}, whose data ask for it. {switch}.")
    return with_dictionaries(timing, dictionaries) if dictionaries else timing
