"""The points of a sweep, each an array with some keys changed."""

import copy
import itertools
from dataclasses import dataclass
from typing import Any

from ptamap.errors import InputError, listing
from workflow.scripts.common.analyses import PRODUCTS, check_array
from workflow.scripts.common.config.arrays import inherited, resolve
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.sweeps.settings import Sweep
from workflow.scripts.timing.keys import Pulsars

_MOST_POINTS = 100_000


@dataclass(frozen=True)
class Grid:
    """The swept keys with their values, and the points in C order over them."""

    axes: dict[str, list[Any]]
    points: list[Scope]


def _flatten(values: dict[str, Any]) -> dict[str, Any]:
    """Nested keys as dotted ones."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        inner = _flatten(value) if isinstance(value, dict) and value else {}
        flat |= {f"{key}.{rest}": leaf for rest, leaf in inner.items()} or {str(key): value}
    return flat


def _path(key: str, array: str) -> list[str]:
    """Where a dotted key lies within an array's entry."""
    if key.startswith("arrays.") and not key.startswith(f"arrays.{array}."):
        raise InputError(f"{key} is not a key of the swept array, {array}. Change the sweep's `array`.")
    path = key.removeprefix(f"arrays.{array}.").removeprefix("array.").split(".")
    if path[0] == "products":
        raise InputError(f"{key} cannot be swept. The sweep's `measure` says what is made.")
    return path


def _assign(entry: dict[str, Any], defaults: dict[str, Any], path: list[str], value: Any) -> None:
    if path[0] == "sources" and len(path) > 1:
        entry.setdefault("sources", copy.deepcopy(defaults["sources"]))
    node: Any = entry
    for depth, part in enumerate(path):
        key: Any = part
        if isinstance(node, list):
            if not (part.isdigit() and int(part) < len(node)):
                raise InputError(f"{'.'.join(path)}: {path[depth - 1]} has no entry {part}. Entries count from 0.")
            key = int(part)
        elif not isinstance(node.get(key), dict | list):
            node[key] = {}
        if depth == len(path) - 1:
            node[key] = copy.deepcopy(value)
        node = node[key]


def _value(array: Scope, path: list[str]) -> Any:
    """A key's validated value, as a number if it is one."""
    node: Any = (array.pulsars if path[0] in Pulsars.model_fields else array.settings).model_dump()
    for part in path:
        node = node[int(part)] if isinstance(node, list | tuple) else node[part]
    return node[0] if isinstance(node, list) and len(node) == 1 else node


def expand(config: Any, name: str, sweep: Sweep) -> Grid:
    """Every point of a sweep, validated."""
    where, grid = f"sweeps.{name}", _flatten(sweep.grid)
    if sweep.array not in config.arrays:
        raise InputError(f"{where}.array: there is no array {sweep.array}. Choose from {', '.join(config.arrays)}.")
    if sweep.measure not in (measures := [name for name, product in PRODUCTS.items() if product.measure]):
        raise InputError(f"{where}.measure: {sweep.measure} cannot be swept. Choose from {listing(measures)}.")
    if config.arrays[sweep.array].get("combine"):
        raise InputError(f"{where}: {sweep.array} combines other arrays, which a sweep cannot vary. Sweep a member.")
    if not (grid or sweep.variants):
        raise InputError(f"{where} sweeps nothing. Give it a `grid` or `variants`.")
    axes, size = ({"variant": list(sweep.variants)} if sweep.variants else {}) | grid, 1
    for key, values in axes.items():
        if not (isinstance(values, list) and values):
            raise InputError(f"{where}.grid.{key} should be a list of values; got {values!r}.")
        size *= len(values)
    if size > _MOST_POINTS:
        raise InputError(f"{where} has {size} points. Split it into sweeps of at most {_MOST_POINTS}.")
    base = config.arrays[sweep.array]
    defaults, points = inherited(config, base), []
    for values in itertools.product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        entry = copy.deepcopy(base) | {"products": [sweep.measure]}
        variant = _flatten(sweep.variants.get(chosen.get("variant", "")) or {})
        try:
            for key, value in [*_flatten(sweep.fixed).items(), *variant.items(), *((key, chosen[key]) for key in grid)]:
                _assign(entry, defaults, _path(key, sweep.array), value)
            points.append(Scope(config, {sweep.array: resolve(config, sweep.array, entry)}, {"array": sweep.array}))
            check_array(points[-1])
        except InputError as error:
            raise InputError(
                f"{where}, at {', '.join(f'{key} = {value}' for key, value in chosen.items())}:\n{error}"
            ) from None
    for key, values in axes.items():
        size //= len(values)
        if key in grid:
            axes[key] = [_value(points[i * size], _path(key, sweep.array)) for i in range(len(values))]
            if len(set(map(str, axes[key]))) < len(values):
                raise InputError(f"{where}.grid.{key} lists a value twice. Remove one.")
    if any(point.settings.maps.models != points[0].settings.maps.models for point in points):
        raise InputError(f"{where}: maps.models is a dimension of every sweep already. Set it under `fixed`.")
    return Grid(axes, points)
