"""All of config.yaml, put together from the keys that the analyses declare."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model

from workflow.scripts.common.analyses import DECLARED, PRODUCTS
from workflow.scripts.common.config.loading import merge, read_yaml, validate
from workflow.scripts.common.config.values import AnyNumber, Block, Folder, Name, Positive, switched_on
from workflow.scripts.paper.settings import PAPER_ARRAYS
from workflow.scripts.timing.keys import Pulsars


class Figures(Block):
    style: str | None = None
    titles: bool = True


class RunKeys(Block):
    results_dir: Folder = "results"
    memory_limit_gb: Positive = 8.0
    figures: Figures = Figures()
    # Arrays stay as they are written, until `arrays.resolve` combines each with the other keys.
    arrays: Annotated[dict[Name, dict[str, Any]], BeforeValidator(switched_on)] = Field(default=PAPER_ARRAYS)


def _joined(name: str, *blocks: type[Block] | None) -> Any:
    """One block with the keys of all these, in their order."""
    return create_model(name, __base__=tuple(filter(None, reversed(blocks))))


# The keys that an array, or a point of a sweep, may set for itself; and those of the whole file.
Settings = _joined("Settings", *(analysis.keys for analysis in DECLARED))
Config = _joined("Config", Settings, RunKeys, *(analysis.top_level_keys for analysis in DECLARED))


class ArrayKeys(Pulsars):
    products: AnyNumber[Literal[*PRODUCTS]] = Field(default=["maps", "placement"])  # type: ignore[valid-type]


def load(path: Path | None, overlay: Mapping[str, Any] | None = None) -> Any:
    """The config in a file, or the defaults, with `overlay` (from --configfile and --config) on top."""
    values = merge({"arrays": PAPER_ARRAYS} | (read_yaml(path) if path else {}), overlay or {})
    # This key is Snakemake's own.
    values.pop("pathvars", None)
    return validate(Config, values)
