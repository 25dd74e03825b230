"""What an array's correlated signal is, and what its brightest spot is: explanations ranked by Bayes factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.errors import listing
from ptamap.likelihood.eigenmodes import log_mean
from ptamap.likelihood.overlaps import SIGNALS, available_overlaps, without_distance
from ptamap.likelihood.projection import Projection
from ptamap.maps.posterior.lines import SpectralLines, pulsar_lines
from ptamap.maps.posterior.spots import SpotSearch, brightest
from ptamap.noise.evidence import DECISIVE, Excess, LocatedEvidence, fraction_ratios, line_evidence, share_evidence
from ptamap.noise.fitted_array import FittedArray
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
CLOSE = "cannot be told from the best"
_AS_FITTED = "as fitted"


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


def _position(source: LocatedEvidence) -> str:
    ra_deg, dec_deg = equatorial(source.theta, source.phi)
    return f"RA {ra_deg:.0f}°, Dec {round(float(dec_deg)):+d}°"


def _distance_note(catalogue: xr.Dataset, signal: str) -> str:
    unknown = np.count_nonzero(without_distance(catalogue))
    notes = {"vector": f"distance assumed for {unknown}", "longitudinal": f"no distance for {unknown}"}
    return f"{notes[signal]} of {catalogue.sizes['pulsar']} pulsars" if unknown and signal in notes else ""


def _untested(catalogue: xr.Dataset, overlaps: dict[str, np.ndarray]) -> list[Explanation]:
    return [Explanation(NAMES[s], np.nan, note=_distance_note(catalogue, s)) for s in SIGNALS if s not in overlaps]


def _by_harmonic(data: Projection) -> Projection:
    """Each pulsar's data on one sine and cosine at a time, with the leading axes (harmonics, pulsars)."""
    count, parts = data.projection.shape
    precision = np.einsum("akikj->kaij", data.precision.reshape(count, parts // 2, 2, parts // 2, 2))
    return Projection(precision, data.projection.reshape(count, -1, 2).transpose(1, 0, 2))


def _point_source(pulsars: np.ndarray, as_fitted: Projection, lines: SpectralLines) -> tuple[LocatedEvidence, int]:
    """The evidence for one source, and its harmonic: that of the largest 2𝓕 or that of most lines, if better.

    A pulsar that shows a line has hidden some of it in its fitted red noise, so it counts with that refitted.
    """
    shown = lines.log_bayes_factor > DECISIVE
    precision = np.where(shown[..., None, None], lines.data.precision, as_fitted.precision)
    projection = np.where(shown[..., None], lines.data.projection, as_fitted.projection)
    # The whole array at each harmonic, laid out as by `measure`.
    harmonics, size = len(shown), 2 * len(pulsars)
    precision = np.einsum("kaij,ab->kiajb", precision, np.eye(len(pulsars))).reshape(harmonics, size, size)
    data = Projection(precision, projection.mT.reshape(harmonics, size))

    templates = source_response(pulsars, *pixel_angles(4), None, "tensor")
    largest = [SpotSearch(templates, data.precision[k]).statistic(data.projection[k]).max() for k in range(harmonics)]
    found = []
    for k in {int(np.argmax(largest)), int(np.lexsort([largest, shown.sum(axis=1)])[-1])}:
        source = Excess(data[k]).point_source(pulsars, "tensor")
        evidence = source.log_bayes_factor + lines.refitting[k, shown[k]].sum() - np.log(harmonics)
        found.append((source._replace(log_bayes_factor=evidence), k))
    return max(found)


def _backgrounds(
    catalogue: xr.Dataset, draws: Sequence[Projection], overlaps: dict[str, np.ndarray]
) -> list[Explanation]:
    """The evidence that some fraction of the common process has each of these overlaps."""
    scales = {name: np.diagonal(own.real, axis1=1, axis2=2) ** -0.5 for name, own in overlaps.items()}
    correlations = [overlaps[name].real * scale[:, :, None] * scale[:, None] for name, scale in scales.items()]
    ratios = [fraction_ratios(common, correlations) for common in counted(draws, len(draws), "Weighing correlations")]
    return [
        Explanation(NAMES[name], value, error, fraction, whole, _distance_note(catalogue, name))
        for name, value, error, fraction, whole in zip(overlaps, *share_evidence(np.array(ratios)), strict=True)
    ]


def explain_signal(array: FittedArray, draws: int) -> tuple[list[Explanation], str]:
    """Each explanation against an uncorrelated common process, and the pulsar that is most suspect."""
    catalogue, frequencies = array.compressed, array.frequencies[: array.harmonics]
    overlaps = available_overlaps(catalogue, frequencies)
    commons, in_seconds = [], []
    for noise in array.draws(draws, correlated=False):
        commons.append(noise.common_process())
        in_seconds.append(commons[-1].scaled(1 / noise.common_rms))

    lines = pulsar_lines(array)
    line, pulsar = np.unravel_index(lines.log_bayes_factor.argmax(), lines.log_bayes_factor.shape)
    suspect = str(catalogue.pulsar.values[pulsar])
    source, harmonic = _point_source(
        pulsar_vectors(catalogue), _by_harmonic(Projection.stack(in_seconds).mean()), lines
    )
    where = f"{_nanohertz(frequencies[harmonic])}, {_position(source)}"
    return [
        Explanation(NOTHING, 0.0),
        *_backgrounds(catalogue, commons, overlaps),
        Explanation(POINT_SOURCE, source.log_bayes_factor, note=where),
        Explanation(
            ONE_PULSAR, float(log_mean(lines.log_bayes_factor)), note=f"{suspect} at {_nanohertz(frequencies[line])}"
        ),
        *_untested(catalogue, overlaps),
    ], suspect


def explain_spot(compressed: xr.Dataset, maps: xr.Dataset) -> list[Explanation]:
    """Each explanation as an excess at the frequency of the brightest spot, against the fitted tensor background.

    Each Bayes factor is divided by the number of frequencies, to allow for having chosen the brightest of them.
    """
    spot, pulsars, trials = brightest(maps), pulsar_vectors(compressed), np.log(maps.sizes["frequency"])
    data = Projection(spot.weight.values, spot.score.values)
    excess = Excess(data)
    overlaps = available_overlaps(compressed, spot.frequency.values[None])
    source, own = excess.point_source(pulsars, "tensor"), np.arange(2 * len(pulsars)).reshape(2, -1).T
    # A pulsar without information has a projection of rounding errors, which must not be divided by its precision.
    floor = 1e-14 * data.precision.max() * np.eye(2)
    alone = line_evidence(Projection(data.precision[own[:, :, None], own[:, None]] + floor, data.projection[own]))
    rows = [
        Explanation(NAMES["tensor"] if maps.attrs.get("common_detected", 1) else "noise", 0.0, note=_AS_FITTED),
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
        [table.index == 0, behind < DECISIVE, behind >= DECISIVE], ["best", CLOSE, "disfavoured"], "not tested"
    )
    table.insert(0, "question", question)
    table.insert(1, "rank", table.index + 1)
    table.insert(3, "standing", standing)
    return table


def verdict(table: pd.DataFrame) -> str:
    """One question's rows in a sentence, which names no winner unless there is one."""
    close = table[table.standing.isin(["best", CLOSE])]
    if len(close) == 1:
        best, second = table.iloc[0], table.iloc[1]
        if best.note == _AS_FITTED:
            return (
                "It needs no other explanation: "
                f"the next, {second.explanation}, has ln B = {second.log_bayes_factor:.1f}."
            )
        named = best.explanation + (f" ({best.note})" if best.note else "")
        return (
            f"Best: {named}, by ln B = {best.log_bayes_factor - second.log_bayes_factor:.1f} over {second.explanation}."
        )
    tied = (f"{row.explanation} ({row.log_bayes_factor:z.1f})" for row in close.itertuples())
    rest = table.explanation[table.standing == "disfavoured"]
    sentence = f"These cannot be told apart (ln B): {listing(tied)}."
    return f"{sentence} Disfavoured: {listing(rest)}." if rest.size else sentence


def explanation_table(array: FittedArray, maps: xr.Dataset, draws: int = 32) -> pd.DataFrame:
    """The table for both questions, given the tensor `posterior_maps` of the same pulsars.

    One pulsar's fault need not be all there is, so if it leads, the first question is put again without that pulsar.
    """
    compressed = array.compressed
    rows, suspect = explain_signal(array, draws)
    tables = [ranked(SIGNAL, rows)]
    if tables[0].explanation[0] == ONE_PULSAR and compressed.sizes["pulsar"] > 2:
        rows, _ = explain_signal(array.select([name for name in compressed.pulsar.values if name != suspect]), draws)
        tables.append(ranked(f"{SIGNAL} without {suspect}", rows))
    return pd.concat([*tables, ranked(SPOT, explain_spot(compressed, maps))], ignore_index=True)
