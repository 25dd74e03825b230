"""Bringing the files of a public release."""

from ptamap.io.git import download
from workflow.scripts.common.tables import Outputs


def retrieve(repository: dict, outputs: Outputs) -> None:
    """One repository's paths, at its commit."""
    download(repository["url"], repository["commit"], repository["paths"], outputs["folder"])
