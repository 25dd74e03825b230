"""Reading, merging and validating settings, with errors that name the key."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import ValidationError

from ptamap.config import schema
from ptamap.errors import InputError
from ptamap.files import read_text

Checked = TypeVar("Checked", bound=schema.Block)


class _Loader(yaml.SafeLoader):
    """YAML that refuses a repeated key, where PyYAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value} is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[str, Any]:
    """The settings in a YAML file."""
    try:
        content = yaml.load(read_text(path, plain=False).replace("\u00a0", " "), _Loader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: {problem}. Repair the YAML there; indent with spaces."
        ) from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} must hold `key: value` lines. `ptamap init` writes an example.")
    return content or {}


def merge(base: Any, overlay: Any) -> Any:
    """`overlay` on top of `base`, key by key. `--config` passes a nested null as text, which is undone here."""
    if not isinstance(overlay, Mapping):
        return None if isinstance(overlay, str) and overlay in ("null", "None", "~") else overlay
    base = base if isinstance(base, Mapping) else {}
    return {**base, **{key: merge(base.get(key), value) for key, value in overlay.items()}}


def _keys_at(kind: Any, location: tuple[Any, ...]) -> list[str]:
    """The keys that are valid at a place within a block."""

    def blocks(kind: Any) -> list[type[schema.Block]]:
        inner = [block for argument in get_args(kind) for block in blocks(argument)]
        return [kind] if isinstance(kind, type) and issubclass(kind, schema.Block) else inner

    for part in location:
        # Other parts are list indices, or names of arrays and sweeps.
        if part in kind.model_fields and (inner := blocks(kind.model_fields[part].annotation)):
            kind = inner[0]
    # An array takes the top-level settings as well as its own keys.
    return [*kind.model_fields, *(schema.Settings.model_fields if kind is schema.Pulsars else ())]


def _complaint(block: type[schema.Block], problem: Any, prefix: str) -> str:
    key = ".".join(str(part) for part in (prefix, *problem["loc"]) if part not in ("", "[key]"))
    if problem["type"] in ("extra_forbidden", "invalid_key"):
        word, here = str(problem["loc"][-1]), _keys_at(block, problem["loc"][:-1])
        close = difflib.get_close_matches(word.lower(), here, 1, cutoff=0.65)
        cure = f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(here)}."
        return f"{key}: unknown key. {cure}"
    if problem["type"] == "missing":
        return f"{key}: this key is required. Add it."
    if problem["type"] in ("model_type", "dict_type"):
        return f"{key}: should hold indented `key: value` lines; got {problem['input']!r}."
    said = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return f"{key}: {said}" + ("." if isinstance(problem["input"], dict) else f"; got {problem['input']!r}.")


def validate(block: type[Checked], values: Mapping[str, Any], prefix: str = "") -> Checked:
    """These values as that block, or an error with a line for each bad key."""
    try:
        return block.model_validate(values)
    except ValidationError as error:
        raise InputError("\n".join(_complaint(block, problem, prefix) for problem in error.errors())) from None


def load(path: Path, overlay: Mapping[str, Any] | None = None) -> schema.Config:
    """The config in a file, with `overlay` (from --configfile and --config) on top."""
    return validate(schema.Config, merge({"arrays": schema.PAPER_ARRAYS} | read_yaml(path), overlay or {}))
