"""Checking a whole config before the graph is built."""

from collections.abc import Iterator

from ptamap.errors import InputError, listing
from ptamap.pipeline.config.arrays import AT_FREQUENCIES, remarks
from ptamap.pipeline.config.schema import PAPER_ARRAYS
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning import calls as settings
from ptamap.pipeline.config import user_files
from ptamap.pipeline.planning import costs
from ptamap.pipeline.planning import noise as noise_fit
from ptamap.pipeline.planning import sweeps as sweep_points


def _check_compressed(array: Scope) -> None:
    lacking = f"{array.pulsars.timing} is compressed, and holds no TOAs"
    if refused := sorted(AT_FREQUENCIES & set(array.pulsars.products)):
        raise InputError(
            f"arrays.{array.name}.products: {lacking} for {listing(refused)}. Choose from noise, background, binaries, "
            "sky and explanations, or give the release's own files."
        )
    if array.settings.sources or array.settings.injected_background or array.settings.injected_errors:
        raise InputError(f"arrays.{array.name}: {lacking} to add signals to. Remove `sources` and `injected_` keys.")


def _check_array(array: Scope) -> Iterator[str]:
    for look_up in (
        user_files.catalogue,
        user_files.residuals,
        user_files.candidates,
        costs.catalogue,
        costs.residuals,
    ):
        look_up(array)
    yield from remarks(array.array)
    products = set(array.pulsars.products)
    if user_files.is_compressed(array):
        _check_compressed(array)
    if "noise" in products or noise_fit.is_fitted(array):
        noise_fit.check(array)
    if "sources" in products:
        settings.source_search(array)
    if products & {"maps", "placement"}:
        (costs.svd if costs.is_dense(array) else costs.iteration)(array)
        if array.settings.maps.solver == "auto" and not costs.is_dense(array):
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
        warnings += sweep_points.points(root.at(sweep=name)).remarks
    return list(dict.fromkeys(warnings))


def engines(root: Scope) -> dict[str, str]:
    """The timing engine of each array and sweep that uses one."""
    used = {array.name: array.engine for array in root.arrays() if array.engine != "none"}
    for name in root.config.sweeps:
        if found := sweep_points.engines(root.at(sweep=name)):
            used[f"the sweep {name}"] = " and ".join(found)
    return used
