"""Starts the `ptamap` command, which belongs to the workflow that comes with this package."""

import sys
from importlib import import_module
from pathlib import Path


def workflow_root() -> Path:
    """The folder with the Snakefile: inside an installed package, else the checkout."""
    packaged = Path(__file__).parent / "_packaged"
    return packaged if packaged.is_dir() else Path(__file__).resolve().parents[2]


def main() -> None:
    """Run the command line."""
    sys.path.insert(0, str(workflow_root()))
    import_module("workflow.scripts.common.run.command").main()
