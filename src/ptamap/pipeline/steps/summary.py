"""An array's results on one page: what was found, how sure it is, what it means, and what was assumed."""

import math
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from ptamap.errors import NOTE, SERIOUS
from ptamap.io.files import write_text
from ptamap.pipeline.lineage import kind_of_data
from ptamap.pipeline.steps import Outputs
from ptamap.pipeline.summary import background as of_background
from ptamap.pipeline.summary import origin
from ptamap.pipeline.summary import sources as of_sources
from ptamap.pipeline.summary.page import Finding, page
from ptamap.sources.binaries.joint_fit import has_joint_fit


def _common_findings(
    fit: xr.Dataset | None,
    correlations: xr.Dataset | None,
    background: xr.Dataset | None,
    binaries: xr.Dataset | None,
    fitted: bool,
) -> Iterator[Finding]:
    """The common process and its correlations. A detected binary spoils those of the noise fit."""
    if binaries is not None and has_joint_fit(binaries):
        yield of_background.beside_binaries(binaries, fit is not None)
        if background is not None and fitted:
            yield of_background.correlations_by_simulation(background, subtracted=True)
        return
    if fit is not None:
        yield of_background.common_process(fit)
    weighed = fit is not None and (correlations is not None or math.isfinite(fit.log_bayes_factor))
    if background is not None and not weighed:
        yield of_background.correlations_by_simulation(background, subtracted=False)
    elif fit is not None:
        yield of_background.correlations(fit, correlations)


def _doubts(
    fit: xr.Dataset | None, correlations: xr.Dataset | None, has_binary: bool, holds_stated_noise: bool
) -> Iterator[str]:
    """What makes a result unfit to quote, and no single step could warn of."""
    if fit is not None and not fit.converged:
        yield "The noise fit has not converged, so neither it nor any result below that uses it should be quoted."
    elif fit is not None and correlations is not None and not has_binary:
        yield from of_background.single_pulsars(fit, correlations)
    if has_binary and holds_stated_noise:
        yield (
            "The background's analysis holds the stated noise, and takes the detected binaries for background. "
            "Set noise_fit.use: fitted."
        )


def array_summary(
    check: xr.Dataset,
    others: list[xr.Dataset],
    array: str,
    fitted: bool,
    remarks: list[str],
    outputs: Outputs,
    fit: xr.Dataset | None = None,
    background: xr.Dataset | None = None,
    sources: xr.Dataset | None = None,
    binaries: xr.Dataset | None = None,
    explanations: xr.Dataset | None = None,
    correlations: xr.Dataset | None = None,
    citation: str = "",
    targets: xr.Dataset | None = None,
    joint: xr.Dataset | None = None,
    as_given: xr.Dataset | None = None,
    maps: xr.Dataset | None = None,
    **pictures: Path,
) -> None:
    """The page that stands alone, and on which the report opens.

    Args:
        others: any further datasets whose warnings belong on it.
        fitted: whether the analyses took the fitted noise.
        joint, as_given: a combination's data, and its fit without the copies' own processes.
        pictures: the PNG files of the figures that were made, as `KIND_picture`.
    """
    has_binary = has_joint_fit(binaries)
    findings = list(_common_findings(fit, correlations, background, binaries, fitted))
    for dataset, finding in (
        (explanations, of_sources.other_explanations),
        (background, of_background.anisotropy),
        (binaries, of_sources.binaries),
        (targets, of_sources.targets),
        (sources, of_sources.steady_sources),
        (maps, lambda maps: of_sources.sky(maps, explanations, has_binary)),
    ):
        findings += [] if dataset is None else [finding(dataset)]
    if joint is not None and fit is not None:
        findings.append(of_background.agreement(joint, fit, None if has_binary else as_given))

    datasets = [check, *others] if fit is None else [check, fit, *others]
    notes = dict.fromkeys([*remarks, *(note for dataset in datasets for note in dataset.attrs["notes"].splitlines())])
    weighed = fit if fit is not None else background
    unfit = [] if weighed is None else list(of_background.rivals_present(weighed, binaries if has_binary else None))
    unfit += _doubts(fit, correlations, has_binary, background is not None and not fitted)
    unfit += [note for note in notes if note.startswith(SERIOUS)]
    assumed = list(origin.assumptions(check, fit, fitted))
    warned = [note for note in notes if note not in (*assumed, *unfit) and not note.startswith(NOTE)]
    lists = {
        "Warnings": warned or ["No others." if unfit else "None."],
        "Notes, which need no action": [note.removeprefix(NOTE) for note in notes if note.startswith(NOTE)],
        "What was assumed": assumed,
        "Whom to cite": list(origin.citations(check, citation, fit is not None, correlations is not None)),
    }
    title = f"{array}: {check.sizes['pulsar']} pulsars"
    if kind := kind_of_data([check]):
        title += f", {kind.lower()}"
    by_kind = {name.removesuffix("_picture"): path for name, path in pictures.items()}
    write_text(outputs["html"], page(title, unfit, list(origin.origin(check)), findings, lists, by_kind))
