"""Sweeps, each of which repeats one array over any settings."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import Block, Jobs, Name, switched_on
from workflow.scripts.common.declarations import Analysis, Files


class Sweep(Block):
    array: Name = "long"
    measure: str = "maps"
    fixed: dict[str, Any] = Field(default={})
    grid: dict[str, Any] = Field(default={})
    variants: dict[str, dict[str, Any] | None] = Field(default={})
    jobs: Jobs = 2


class SweepKeys(Block):
    sweeps: Annotated[dict[Name, Sweep], BeforeValidator(switched_on)] = Field(default={})


def sweeps(root: Scope) -> list[Scope]:
    """The scope of each sweep."""
    return [root.at(sweep=name) for name in root.config.sweeps]


ANALYSIS = Analysis(top_level_keys=SweepKeys, targets={"sweeps": [Files("sweep_summary", "sweep_figure", over=sweeps)]})
