"""What an array's correlated signal is, and what its brightest spot is: explanations ranked by Bayes factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.errors import listing
from ptamap.likelihood.overlaps import SIGNALS, available_overlaps, without_distance
from ptamap.maps.posterior.evidence import Excess, Located, fraction_ratios, line_evidence, log_mean, share_evidence
from ptamap.maps.posterior.lines import Lines, pulsar_lines
from ptamap.maps.posterior.measurement import noise_draws
from ptamap.maps.posterior.spots import SpotSearch, brightest
from ptamap.noise.bordered import CommonModes, common_modes
from ptamap.noise.fitted_array import noise_state
from ptamap.progress import counted
from ptamap.response.common_errors import COMMON_ERRORS
from ptamap.response.directions import equatorial
from ptamap.response.maps import pixel_angles
from ptamap.response.plane_wave import source_response
from ptamap.timing.pulsars import pulsar_vectors

SIGNAL, SPOT = "correlated signal", "brightest spot"
NOTHING, POINT_SOURCE, ONE_PULSAR = "no correlation", "point source", "one pulsar"
NAMES = {
    "tensor": "tensor background",
    "clock": "clock error",
    "ephemeris": "ephemeris error",
    "breathing": "breathing waves",
    "vector": "vector waves",
    "longitudinal": "longitudinal waves",
}
# Explanations within a Bayes factor of 20 of the best cannot be told from it.
DECISIVE = np.log(20)
_CLOSE = "cannot be told from the best"


class Explanation(NamedTuple):
    """One row of the table. It would account for `fraction` of the common process, or for the whole of it."""

    explanation: str
    log_bayes_factor: float
    log_bayes_factor_error: float = np.nan
    fraction: float = np.nan
    log_bayes_factor_whole: float = np.nan
    note: str = ""


def _nanohertz(frequency_hz: float) -> str:
    return f"{frequency_hz * 1e9:.3g} nHz"


def _position(source: Located) -> str:
    ra_deg, dec_deg = equatorial(source.theta, source.phi)
    return f"RA {ra_deg:.0f}°, Dec {round(float(dec_deg)):+d}°"


def _distance_note(catalogue: xr.Dataset, signal: str) -> str:
    unknown = np.count_nonzero(without_distance(catalogue))
    notes = {"vector": f"distance assumed for {unknown}", "longitudinal": f"no distance for {unknown}"}
    return f"{notes[signal]} of {catalogue.sizes['pulsar']} pulsars" if unknown and signal in notes else ""


def _untested(catalogue: xr.Dataset, overlaps: dict[str, np.ndarray]) -> list[Explanation]:
    return [Explanation(NAMES[s], np.nan, note=_distance_note(catalogue, s)) for s in SIGNALS if s not in overlaps]


def _uncorrelated(draws: Sequence[CommonModes], rms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weight and score of `Lines`, averaged over noise draws whose common process has this rms."""
    count, parts = draws[0].data.shape
    gain = np.mean([modes.gain / np.outer(own, own) for modes, own in zip(draws, rms, strict=True)], axis=0)
    data = np.mean([modes.data / own for modes, own in zip(draws, rms, strict=True)], axis=0)
    weight = np.einsum("akikj->kaij", gain.reshape(count, parts // 2, 2, parts // 2, 2))
    return weight, data.reshape(count, -1, 2).transpose(1, 0, 2)


def _point_source(pulsars: np.ndarray, weight: np.ndarray, score: np.ndarray, lines: Lines) -> tuple[Located, int]:
    """The evidence for one source, at the better of two harmonics: that of the largest 2𝓕, and that of most lines."""
    shown = lines.log_bayes_factor > DECISIVE
    weight = np.einsum("kaij,ab->kiajb", np.where(shown[..., None, None], lines.weight, weight), np.eye(len(pulsars)))
    score = np.where(shown[..., None], lines.score, score).transpose(0, 2, 1).reshape(len(score), -1)
    weight, templates = weight.reshape(*score.shape, -1), source_response(pulsars, *pixel_angles(4), None, "tensor")
    largest = [SpotSearch(templates, own).statistic(data).max() for own, data in zip(weight, score, strict=True)]
    found = []
    for k in {int(np.argmax(largest)), int(np.lexsort([largest, shown.sum(axis=1)])[-1])}:
        source = Excess(weight[k], score[k]).point_source(pulsars, "tensor")
        evidence = source.log_bayes_factor + lines.refitting[k, shown[k]].sum() - np.log(len(score))
        found.append((source._replace(log_bayes_factor=evidence), k))
    return max(found)


def _backgrounds(
    catalogue: xr.Dataset, draws: Sequence[CommonModes], overlaps: dict[str, np.ndarray]
) -> list[Explanation]:
    scales = {name: np.diagonal(own.real, axis1=1, axis2=2) ** -0.5 for name, own in overlaps.items()}
    correlations = [overlaps[name].real * scale[:, :, None] * scale[:, None] for name, scale in scales.items()]
    ratios = [fraction_ratios(modes, correlations) for modes in counted(draws, len(draws), "Weighing correlations")]
    return [
        Explanation(NAMES[name], value, error, fraction, whole, _distance_note(catalogue, name))
        for name, value, error, fraction, whole in zip(overlaps, *share_evidence(np.array(ratios)), strict=True)
    ]


def explain_signal(compressed: xr.Dataset, fit: xr.Dataset, draws: int) -> tuple[list[Explanation], str]:
    """Each explanation against an uncorrelated common process, and the pulsar that is most suspect."""
    frequencies, pulsars = compressed.frequency.values[: fit.attrs["harmonics"]], pulsar_vectors(compressed)
    states, overlaps = list(noise_draws(compressed, fit, draws, False)), available_overlaps(compressed, frequencies)
    modes = [common_modes(state) for state in states]
    lines = pulsar_lines(noise_state(compressed, fit, correlated=False), compressed.frequency.values)
    line, suspect = np.unravel_index(lines.log_bayes_factor.argmax(), lines.log_bayes_factor.shape)
    name, alone = str(compressed.pulsar.values[suspect]), float(log_mean(lines.log_bayes_factor))
    rms = np.sqrt([state.common[: 2 * frequencies.size] for state in states])
    source, k = _point_source(pulsars, *_uncorrelated(modes, rms), lines)
    where = f"{_nanohertz(frequencies[k])}, {_position(source)}"
    return [
        Explanation(NOTHING, 0.0),
        *_backgrounds(compressed, modes, overlaps),
        Explanation(POINT_SOURCE, source.log_bayes_factor, note=where),
        Explanation(ONE_PULSAR, alone, note=f"{name} at {_nanohertz(frequencies[line])}"),
        *_untested(compressed, overlaps),
    ], name


def explain_spot(compressed: xr.Dataset, maps: xr.Dataset) -> list[Explanation]:
    """Each explanation as an excess at the frequency of the brightest spot, against the fitted tensor background.

    Each pays the factor that choosing one of the frequencies costs.
    """
    spot, pulsars, trials = brightest(maps), pulsar_vectors(compressed), np.log(maps.sizes["frequency"])
    excess = Excess(spot.weight.values, spot.score.values)
    overlaps = available_overlaps(compressed, spot.frequency.values[None])
    source, own = excess.point_source(pulsars, "tensor"), np.arange(2 * len(pulsars)).reshape(2, -1).T
    # A pulsar without information has a score of rounding errors, which must not be divided by its weight.
    floor = 1e-14 * spot.weight.values.max() * np.eye(2)
    alone = line_evidence(spot.weight.values[own[:, :, None], own[:, None]] + floor, spot.score.values[own])
    rows = [
        Explanation(NAMES["tensor"], 0.0, note="as fitted"),
        Explanation(POINT_SOURCE, source.log_bayes_factor - trials, note=_position(source)),
        Explanation(ONE_PULSAR, log_mean(alone) - trials, note=str(compressed.pulsar.values[alone.argmax()])),
    ]
    for signal, (overlap,) in overlaps.items():
        if signal in maps.attrs["marginalised"].split(", "):
            rows.append(Explanation(NAMES[signal], np.nan, note="marginalised in the maps"))
            continue
        evidence, note = float(excess.correlated(overlap)), _distance_note(compressed, signal)
        if signal == "tensor":
            rows.append(Explanation("louder tensor background", evidence - trials, note="at this frequency alone"))
            continue
        if signal not in COMMON_ERRORS:
            source = excess.point_source(pulsars, signal)
            shape = "a background" if evidence > source.log_bayes_factor else f"a source at {_position(source)}"
            evidence = float(log_mean(np.array([evidence, source.log_bayes_factor])))
            note = f"{shape}; {note}".strip("; ")
        rows.append(Explanation(NAMES[signal], evidence - trials, note=note))
    return rows + _untested(compressed, overlaps)


def ranked(question: str, rows: list[Explanation]) -> pd.DataFrame:
    """The rows from best to worst, each with its standing."""
    table = pd.DataFrame(rows).sort_values("log_bayes_factor", ascending=False, kind="stable", ignore_index=True)
    behind = table.log_bayes_factor[0] - table.log_bayes_factor
    standing = np.select(
        [table.index == 0, behind < DECISIVE, behind >= DECISIVE], ["best", _CLOSE, "disfavoured"], "not tested"
    )
    table.insert(0, "question", question)
    table.insert(1, "rank", table.index + 1)
    table.insert(3, "standing", standing)
    return table


def verdict(table: pd.DataFrame) -> str:
    """One question's rows in a sentence, which names no winner unless there is one."""
    close = table[table.standing.isin(["best", _CLOSE])]
    if len(close) == 1:
        best, second = table.iloc[0], table.iloc[1]
        named = best.explanation + (f" ({best.note})" if best.note else "")
        return (
            f"Best: {named}, by ln B = {best.log_bayes_factor - second.log_bayes_factor:.1f} over {second.explanation}."
        )
    tied = (f"{row.explanation} ({row.log_bayes_factor:z.1f})" for row in close.itertuples())
    rest = table.explanation[table.standing == "disfavoured"]
    return f"These cannot be told apart (ln B): {listing(tied)}." + f" Disfavoured: {listing(rest)}." * bool(rest.size)


def explanation_table(compressed: xr.Dataset, fit: xr.Dataset, maps: xr.Dataset, draws: int = 32) -> pd.DataFrame:
    """The table for both questions, given the tensor `posterior_maps` of the same pulsars.

    One pulsar's fault need not be all there is, so if it leads, the first question is put again without that pulsar.
    """
    rows, suspect = explain_signal(compressed, fit, draws)
    tables = [ranked(SIGNAL, rows)]
    if tables[0].explanation[0] == ONE_PULSAR and compressed.sizes["pulsar"] > 2:
        rows, _ = explain_signal(compressed.drop_sel(pulsar=suspect), fit, draws)
        tables.append(ranked(f"{SIGNAL} without {suspect}", rows))
    return pd.concat([*tables, ranked(SPOT, explain_spot(compressed, maps))], ignore_index=True)
