"""Reading, merging and validating settings, with errors that name the key."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import ValidationError

from ptamap.errors import InputError
from ptamap.files import read_text
from workflow.scripts.common.config.values import Block

Checked = TypeVar("Checked", bound=Block)
_MOST_BYTES = 2_000_000
_MOST_VALUES = 200_000
_DEEPEST = 30


class _Loader(yaml.SafeLoader):
    """YAML that refuses a repeated key, where PyYAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value} is given twice", problem_mark=key.start_mark)
            seen.add(key.value if isinstance(key, yaml.ScalarNode) else None)
        return super().construct_mapping(node, deep)


def _check_extent(path: Path, content: Any) -> None:
    """Aliases let a short file stand for billions of values, or contain itself."""
    level, values = [content], 0
    for _ in range(_DEEPEST):
        branches = [
            node.values() if isinstance(node, dict) else node for node in level if isinstance(node, dict | list)
        ]
        values += sum(map(len, branches))
        if values > _MOST_VALUES:
            raise InputError(f"{path} stands for more than the limit of {_MOST_VALUES:,} values. Shorten its lists.")
        if not (level := [node for branch in branches for node in branch]):
            return
    raise InputError(f"{path} is nested deeper than the limit of {_DEEPEST} levels. Check its brackets and aliases.")


def read_yaml(path: Path) -> dict[str, Any]:
    """The settings in a YAML file."""
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {_MOST_BYTES / 1e6:g} MB for a config. Check the path.")
    try:
        content = yaml.load(read_text(path, plain=False).replace("\u00a0", " "), _Loader)
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", str(error).split("\n")[0])
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: {problem}. Repair the YAML there; indent with spaces."
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested deeper than the limit of {_DEEPEST} levels. Check its brackets.") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} must hold `key: value` lines. `ptamap init` writes an example.")
    _check_extent(path, content)
    return content or {}


def merge(base: Any, overlay: Any) -> Any:
    """`overlay` on top of `base`, key by key. `--config` passes a nested null as text, which is undone here."""
    if not isinstance(overlay, Mapping):
        return None if isinstance(overlay, str) and overlay in ("null", "None", "~") else overlay
    base = base if isinstance(base, Mapping) else {}
    return {**base, **{key: merge(base.get(key), value) for key, value in overlay.items()}}


def _keys_at(kind: Any, location: tuple[Any, ...]) -> list[str]:
    """The keys that are valid at a place within a block."""

    def blocks(kind: Any) -> list[type[Block]]:
        inner = [block for argument in get_args(kind) for block in blocks(argument)]
        return [kind] if isinstance(kind, type) and issubclass(kind, Block) else inner

    for part in location:
        # Other parts are list indices, or names of arrays and sweeps.
        if part in kind.model_fields and (inner := blocks(kind.model_fields[part].annotation)):
            kind = inner[0]
    return list(kind.model_fields)


def _complaint(block: type[Block], problem: Any, prefix: str, others: Iterable[str]) -> str:
    key = ".".join(str(part) for part in (prefix, *problem["loc"]) if part not in ("", "[key]"))
    if problem["type"] in ("extra_forbidden", "invalid_key"):
        word, here = str(problem["loc"][-1]), _keys_at(block, problem["loc"][:-1])
        here += others if len(problem["loc"]) == 1 else ()
        close = difflib.get_close_matches(word.lower(), here, 1, cutoff=0.65)
        cure = f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(here)}."
        return f"{key}: unknown key. {cure}"
    if problem["type"] == "missing":
        return f"{key}: this key is required. Add it."
    if problem["type"] in ("model_type", "dict_type"):
        return f"{key}: should hold indented `key: value` lines; got {problem['input']!r}."
    if problem["type"] == "less_than_equal":
        return f"{key}: should be at most the limit of {problem['ctx']['le']:,}; got {problem['input']!r}. Lower it."
    said = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return f"{key}: {said}" + ("." if isinstance(problem["input"], dict) else f"; got {problem['input']!r}.")


def validate(block: type[Checked], values: Mapping[str, Any], prefix: str = "", others: Iterable[str] = ()) -> Checked:
    """These values as that block, or an error with a line for each bad key. `others` are valid beside its keys."""
    try:
        return block.model_validate(values)
    except ValidationError as error:
        raise InputError("\n".join(_complaint(block, x, prefix, others) for x in error.errors())) from None
