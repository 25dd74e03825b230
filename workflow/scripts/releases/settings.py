"""The files of public releases: where they are kept, and whom to cite for them."""

from pathlib import Path
from typing import Any

from ptamap.errors import InputError, listing
from ptamap.io import git
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import Block, Folder
from workflow.scripts.common.declarations import Analysis
from workflow.scripts.releases.definitions import Download, read_release


class ReleaseKeys(Block):
    allow_downloads: bool = False
    releases_dir: Folder = "data/releases"


def home(scope: Scope) -> Path:
    """The key `releases_dir`."""
    return Path(scope.config.releases_dir).expanduser()


def _needed(scope: Scope) -> dict[str, Download]:
    """The download behind each folder that the arrays read."""
    return {one.folder: one for array in scope.by_name.values() for one in array.downloads}


def missing(scope: Scope) -> list[str]:
    """The folders that are still to be downloaded."""
    return [folder for folder, download in _needed(scope).items() if not download.path.exists()]


def repository(scope: Scope) -> dict[str, Any]:
    """The address, commit and paths behind the wildcard `folder`."""
    return _needed(scope)[scope.wildcards["folder"]].repository.model_dump()


def check_folders(root: Scope) -> None:
    """Refuse a release's folder that is incomplete, or that is missing and may not be downloaded."""
    commands = []
    for _, path, source in _needed(root).values():
        if not path.exists():
            commands.append(git.instructions(source.url, source.commit, source.paths, path))
        elif absent := git.lacking(path, source.paths):
            raise InputError(f"{path} lacks {listing(absent)}. Add that from {source.url}, or remove the folder.")
    if commands and not root.config.allow_downloads:
        raise InputError(
            "The files of a `release` are missing. Set `allow_downloads: true` to let ptamap bring them, or run:\n"
            + "\n".join(commands)
        )


def remarks(array: Scope) -> list[str]:
    """A warning if the files of an array, or of its members, hold fewer or more pulsars than its release."""
    if not array.pulsars.release:
        return [remark for member in array.members() for remark in remarks(member)]
    expected = read_release(array.pulsars.release, "release").pulsar_count
    if expected in (None, array.count):
        return []
    return [
        f"The release {array.pulsars.release} has {expected} pulsars, but {array.pulsars.timing} holds {array.count}."
    ]


def citation(array: Scope) -> str:
    """Whom to cite for an array's data, if it is a release or combines some."""
    if array.pulsars.combine:
        return ". ".join(dict.fromkeys(filter(None, map(citation, array.members()))))
    return read_release(array.pulsars.release, "release").citation if array.pulsars.release else ""


ANALYSIS = Analysis(top_level_keys=ReleaseKeys, remarks=remarks)
