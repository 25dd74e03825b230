"""Checking a whole config before the graph is built."""

from collections.abc import Iterator

from ptamap.errors import InputError, listing
from ptamap.pipeline.config import user_files
from ptamap.pipeline.config.arrays import AT_FREQUENCIES
from ptamap.pipeline.config.schema import PAPER_ARRAYS
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import binaries, early, maps, noise, notes, sky, sources, sweeps, timing
from ptamap.pipeline.planning.calls import Keys

_COSTS = {
    "sources": sources.search_cost,
    "binaries": binaries.search_cost,
    "targets": binaries.targets_cost,
    "sky": sky.maps_cost,
    "explanations": sky.maps_cost,
}


def _check_compressed(array: Scope) -> None:
    lacking = f"{array.pulsars.timing or 'a combination'} is compressed, and holds no TOAs"
    if refused := sorted(AT_FREQUENCIES & set(array.pulsars.products)):
        raise InputError(
            f"arrays.{array.name}.products: {lacking} for {listing(refused)}. Choose from noise, background, binaries, "
            "targets, sky and explanations, or give the release's own files."
        )
    signals = array.settings.sources or array.settings.injected_background or array.settings.injected_errors
    if signals and not array.pulsars.combine:
        raise InputError(f"arrays.{array.name}: {lacking} to add signals to. Remove `sources` and `injected_` keys.")


def _check_array(array: Scope) -> Iterator[str]:
    """Refuse what an array cannot do. Yields warnings."""
    products = set(array.pulsars.products)
    timing.check_files(array)
    user_files.files_named_in(Keys("placement.candidates").settings(array), f"arrays.{array.name}.")
    # Each cost refuses work that is too large, or that the array is too small for.
    timing.catalogue_cost(array)
    timing.residuals_cost(array)
    yield from notes.remarks(array)
    if timing.holds_no_toas(array):
        _check_compressed(array)
    if noise.has_fit(array):
        noise.check(array)
    early.check_files(array)
    early.check_harmonics(array)
    early.check_sources(array)
    if products & {"binaries", "targets"}:
        early.check_band(array)
    if products & {"binaries", "targets"} or ("sources" in products and sources.may_hold_background(array)):
        noise.quick_model(array)
    for product, cost in _COSTS.items():
        if product in products:
            cost(array)
    if products & {"maps", "placement"}:
        (maps.svd_cost if maps.is_dense(array) else maps.iteration_cost)(array)
        if array.settings.maps.solver == "auto" and not maps.is_dense(array):
            yield (
                f"The dense solver for {array.name} would exceed memory_limit_gb, so the iterative one is used. "
                "It gives no singular values, Fisher diagnostics or placement map."
            )


def _check_names(root: Scope) -> None:
    """A figure's name joins an array's with a model and a frequency, so it must not be read in two ways."""
    owners: dict[str, str] = {}
    for array in root.arrays():
        for later in (frequency.wildcards["later"] for frequency in array.frequencies()):
            if (other := owners.setdefault(array.name + later, array.name)) != array.name:
                raise InputError(f"Figures of {other} and {array.name} would have the same names. Rename one array.")


def check(root: Scope) -> list[str]:
    """Refuse a config that cannot work, with every array and every point of a sweep. Returns warnings."""
    config, on = root.config, [array.wildcards["array"] for array in root.arrays()]
    warnings = [warning for array in root.arrays() for warning in _check_array(array)]
    if edited := [name for name, entry in config.arrays.items() if name not in on and entry != PAPER_ARRAYS[name]]:
        warnings.append(
            f"paper.enabled is false, which leaves out {listing(edited)} despite your changes. Rename an "
            "array to keep it."
        )
    _check_names(root)
    for name in config.sweeps:
        warnings += sweeps.points(root.at(sweep=name)).remarks
    return list(dict.fromkeys(warnings))


def engines(root: Scope) -> dict[str, str]:
    """The timing engine of each array and sweep that uses one."""
    used = {array.name: array.engine for array in root.arrays() if array.engine != "none"}
    for name in root.config.sweeps:
        if found := sweeps.engines(root.at(sweep=name)):
            used[f"the sweep {name}"] = " and ".join(found)
    return used
