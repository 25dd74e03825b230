"""An array's results on one page: what was found, how sure it is, what it means, and what was assumed."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ptamap.errors import NOTE, SERIOUS
from ptamap.files import write_text
from ptamap.noise.check import check_noise
from ptamap.timing.pulsars import catalogue_of
from workflow.scripts.common.jobs.execution import function_of
from workflow.scripts.common.jobs.lineage import distinct, kind_of_data
from workflow.scripts.common.page import Results, page
from workflow.scripts.common.tables import Outputs
from workflow.scripts.summary import origin


def noise_check(residuals: xr.Dataset, is_sampled: bool = False) -> xr.Dataset:
    """The catalogue, with each pulsar's stated noise beside what its data prefer."""
    about = {name: residuals.attrs[name] for name in ("conventions", "untimed", "par_fits") if name in residuals.attrs}
    checked = check_noise(residuals, is_sampled) if "residual_s" in residuals else xr.Dataset()
    return catalogue_of(residuals).assign(checked).assign_attrs(about)


def summary_page(
    results: Results,
    pictures: Mapping[str, Path],
    parts: list[str],
    array: str,
    fitted: bool,
    remarks: list[str],
    citation: str,
) -> str:
    """The page that stands alone, and on which the report opens.

    Args:
        parts: the function `findings` of each analysis that has one.
        fitted: whether the analyses took the fitted noise.
    """
    check, fit = results["noise_check.nc"], results.get("noise/fit.nc")
    findings = [finding for part in parts for finding in function_of(part)(results, fitted)]
    notes = distinct([*remarks, *(note for own in results.values() for note in own.attrs["notes"].splitlines())])
    unfit = [sentence for finding in findings for sentence in finding.unfit]
    unfit += [note for note in notes if note.startswith(SERIOUS)]
    assumed = list(origin.assumptions(check, fit, fitted))
    warned = [note for note in notes if note not in (*assumed, *unfit) and not note.startswith(NOTE)]
    lists = {
        "Warnings": warned or ["No others." if unfit else "None."],
        "Notes, which need no action": [note.removeprefix(NOTE) for note in notes if note.startswith(NOTE)],
        "What was assumed": assumed,
        "Whom to cite": list(origin.citations(check, citation, fit is not None, "noise/correlations.nc" in results)),
    }
    title = f"{array}: {check.sizes['pulsar']} pulsars"
    if kind := kind_of_data([check]):
        title += f", {kind.lower()}"
    names = (finding.picture.name for finding in findings if finding.picture)
    shown = {name: pictures[stem] for name in names if (stem := name.format(array=array)) in pictures}
    return page(title, unfit, list(origin.origin(check)), findings, lists, shown)


def array_summary(datasets: list[xr.Dataset], pictures: list[Path], outputs: Outputs, **settings: Any) -> None:
    """Write `summary_page`, beside the datasets that it sums up."""
    results = {os.path.relpath(own.encoding["source"], outputs["html"].parent): own for own in datasets}
    write_text(outputs["html"], summary_page(results, {path.stem: path for path in pictures}, **settings))
