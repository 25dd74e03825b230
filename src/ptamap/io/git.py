"""Bringing some files of a git repository at one commit."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ptamap.errors import InputError, listing


def _commands(url: str, commit: str, paths: Sequence[str], folder: Path) -> list[list[str]]:
    """Git's commands. They bring one commit without its history, and no file outside `paths`."""
    inside = ["git", "-C", str(folder)]
    return [
        ["env", "GIT_DEFAULT_HASH=sha1", "git", "init", "--quiet", "--", str(folder)],
        [*inside, "remote", "add", "origin", url],
        # Before version 2.28, git refuses a filter without these two.
        [*inside, "config", "core.repositoryFormatVersion", "1"],
        [*inside, "config", "extensions.partialClone", "origin"],
        [*inside, "sparse-checkout", "set", "--no-cone", *(f"/{path}" for path in paths)],
        [*inside, "fetch", "--quiet", "--depth=1", "--filter=blob:none", "origin", commit],
        [*inside, "-c", "core.autocrlf=false", "checkout", "--quiet", commit],
    ]


def instructions(url: str, commit: str, paths: Sequence[str], folder: Path) -> str:
    """The lines with which a user can fill the folder by hand."""
    return "\n".join(map(shlex.join, _commands(url, commit, paths, folder)))


def lacking(folder: Path, paths: Sequence[str]) -> list[str]:
    """Those of the paths that match nothing in the folder."""
    return [path for path in paths if not any(folder.glob(path))]


def refuse_pointers(folder: Path, url: str) -> None:
    """Refuse a folder in which Git LFS has left its pointers in place of the files."""
    small = (path for path in sorted(folder.rglob("*")) if path.is_file() and path.stat().st_size < 1024)
    if pointers := [path.name for path in small if path.read_bytes().startswith(b"version https://git-lfs")]:
        raise InputError(
            f"{url} keeps {listing(pointers, most=5)} in Git LFS, and only pointers to them arrived. "
            "Install git-lfs, run `git lfs install`, and bring the files again."
        )


def _run(command: list[str], url: str) -> None:
    # Git would otherwise wait for a password that no job can type, or work on the repository of a calling hook.
    environment = {
        name: x for name, x in os.environ.items() if name not in ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")
    }
    done = subprocess.run(
        command,
        env=environment | {"GIT_TERMINAL_PROMPT": "0"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        said = " ".join(done.stderr.split())[-300:]
        raise InputError(
            f"git could not bring {url}. Check the address, the commit and the network, and run again. It said: {said}"
        )


def download(url: str, commit: str, paths: Sequence[str], folder: Path) -> None:
    """Make a folder that holds these paths. It appears only once it is complete."""
    if not shutil.which("git"):
        raise InputError(f"Bringing {url} needs git. Install it, or fill {folder} on a machine that has it.")
    # Git would take a relative path to start from the new folder.
    address = str(Path(url).expanduser().absolute()) if Path(url).expanduser().is_dir() else url
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{folder.name}.", suffix=".part", dir=folder.parent) as scratch:
        draft = Path(scratch, "files")
        for command in _commands(address, commit, paths, draft):
            _run(command, url)
        if absent := lacking(draft, paths):
            raise InputError(f"{url} has no {listing(absent)} at commit {commit[:7]}. Correct the release's `paths`.")
        shutil.rmtree(draft / ".git")
        refuse_pointers(draft, url)
        draft.rename(folder)
