"""Phase-coherent maps of the nanohertz gravitational-wave sky from pulsar timing arrays.

The names in ``__all__`` are the public interface. Submodules are internal and may change.
"""

import functools
import inspect
from importlib import import_module
from typing import Any

from ptamap.errors import check_keywords

__version__ = "0.4.0"

# Imported on first use: every workflow job imports this package, and most need little of it.
_HOMES = {
    "sensitivity": "response.sensitivity",
    "design_matrix": "response.design",
    "response_operator": "response.operator",
    "overlap_basis": "response.overlap",
    "read_catalogue": "io.catalogue",
    "read_timing": "io.timing",
    "combine_timing": "public",
    "fit_amplitudes": "public",
    "fit_noise": "public",
    "Spectrum": "noise.background_spectra",
    "check_correlations": "public",
    "find_sources": "sources.search",
    "find_binaries": "public",
    "search_targets": "public",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ptamap' has no attribute {name!r}")
    function = getattr(import_module(f"ptamap.{_HOMES[name]}"), name)
    if inspect.isclass(function):
        return function
    parameters = inspect.signature(function).parameters

    @functools.wraps(function)
    def public(*arguments: Any, **options: Any) -> Any:
        # A function with `**options` checks those itself.
        if "options" not in parameters:
            check_keywords(name, options, parameters)
        return function(*arguments, **options)

    # pickle, and so multiprocessing, finds a function by its module.
    public.__module__ = __name__
    return globals().setdefault(name, public)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
