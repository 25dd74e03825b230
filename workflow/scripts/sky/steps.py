"""Posterior maps of an array's sky, and what its correlated signal and its brightest spot are."""

import numpy as np
import pandas as pd
import xarray as xr

from ptamap.errors import NOTE, InputError, warn
from ptamap.files import write_text
from ptamap.io.csv_files import write_csv
from ptamap.io.sky_maps import write_posterior_maps
from ptamap.maps.posterior.explanations import SPOT, explanation_table, verdict
from ptamap.maps.posterior.joint import joint_fits
from ptamap.maps.posterior.maps import posterior_maps
from ptamap.maps.posterior.measurement import best_pulsars
from ptamap.noise.fitted_array import FittedArray
from ptamap.noise.rivals import marginalised_in
from ptamap.sources.binaries.joint_fit import beside_binaries
from workflow.scripts.common.tables import Outputs
from workflow.scripts.common.words import band_in_words
from workflow.scripts.sky.summary import spot_in_words

_SPOT_COLUMNS = ("spot_ra_deg", "spot_dec_deg", "spot_statistic", "spot_p_value", "spot_corrected_p_value")
_SPOT_VERDICT = ("spot_detected", "spot_rival")


def sky_maps(
    compressed: xr.Dataset,
    fit: xr.Dataset,
    polarisation: str,
    marginalise: list[str],
    lmax: int,
    nside: int,
    draws: int,
    max_pulsars: int,
    seed: int,
    outputs: Outputs,
    binaries: xr.Dataset | None = None,
) -> xr.Dataset:
    """`posterior_maps`, also as FITS with an extension for each frequency, and as a table of their spots.

    Detected binaries stay in the data, but the maps' prior is then the background of their joint fit. What the fit
    has marginalised, so do the maps, unless they are of breathing waves, which are themselves a monopole and a dipole.
    """
    if compressed.sizes["pulsar"] < 3:
        raise InputError("Posterior maps need three usable pulsars or more. Remove sky and explanations from products.")
    array = beside_binaries(FittedArray(compressed, fit), binaries)
    if polarisation == "breathing":
        array = array.with_rivals_left_in()
    marginalise = list(dict.fromkeys([*marginalise, *marginalised_in(array.fit)]))
    if not array.fit.common_detected:
        warn(
            f"{NOTE}No common process is detected, so the posterior maps show mostly their prior. Their p-values hold."
        )
    array = best_pulsars(array, max_pulsars)
    maps = posterior_maps(array.compressed, list(array.draws(draws)), polarisation, marginalise, lmax, nside, seed)
    maps = maps.assign_attrs(common_detected=int(array.fit.common_detected))
    write_posterior_maps(maps, outputs["fits"])
    table = maps[["modes_measured", *_SPOT_COLUMNS, *_SPOT_VERDICT]].to_dataframe()
    table["best_resolution_deg"] = maps.resolution_deg.min("pixel").values
    table["median_sensitivity"] = maps.sensitivity.median("pixel").values
    write_csv(table.rename_axis("frequency_hz").reset_index(), outputs["csv"])
    return maps


def _stored(table: pd.DataFrame, dimension: str) -> xr.Dataset:
    return xr.Dataset({name: (dimension, np.array(column.tolist())) for name, column in table.items()})


def explanations(
    compressed: xr.Dataset,
    fit: xr.Dataset,
    maps: xr.Dataset,
    draws: int,
    outputs: Outputs,
    binaries: xr.Dataset | None = None,
) -> xr.Dataset:
    """The ranked explanations on `row`, the joint fits on `term`, and a line for each question in `verdicts`."""
    array = beside_binaries(FittedArray(compressed, fit), binaries).with_rivals_left_in().select(maps.pulsar.values)
    table, joint = explanation_table(array, maps, draws), joint_fits(array)
    band = band_in_words(maps.frequency.values)
    of_signal = "" if array.fit.common_detected else "No common process is detected. "
    verdicts = "\n".join(
        f"The {question}, from {band}: {f'{spot_in_words(maps)} ' if question == SPOT else of_signal}{verdict(rows)}"
        for question, rows in table.groupby("question", sort=False)
    )
    write_csv(table, outputs["csv"])
    write_csv(joint, outputs["joint"])
    write_text(outputs["verdicts"], verdicts + "\n")
    # As scalars such as clock_snr_in_tensor_clock_ephemeris, for the table of published values.
    means = {
        f"{row.signal}_snr_in_{row.fit.replace(' + ', '_')}{suffix}": value
        for row in joint.itertuples()
        for suffix, value in (("", row.snr_mean), ("_error", row.snr_mean_error))
    }
    return _stored(table, "row").merge(_stored(joint, "term")).assign(means).assign_attrs(verdicts=verdicts)
