"""What Snakemake does not track: the content of the code that a step imports, and of the user's files.

Their hashes join the step's settings in its rule's one param, the call. A finished job's log ends with
that call, so that results can still be judged when they have been copied without .snakemake.
"""

import functools
import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ptamap.errors import InputError, listing
from ptamap.files import write_text
from workflow.scripts.common.config.user_files import files_named_in
from workflow.scripts.common.jobs.code import code_digest

_MADE_BY = "Made by "


@functools.lru_cache(maxsize=100_000)
def _digest(path: Path, _unless_changed: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def file_digest(path: Path | str) -> str:
    """A hash of the content, which unlike a date survives copying and notices an older replacement."""
    try:
        return _digest(Path(path), tuple(_stamp(path)))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


def _files_digest(paths: list[Path]) -> str:
    """One hash for all files of a key, since a call is part of a shell command and should stay short."""
    named = "\0".join(f"{path.name} {file_digest(path)}" for path in paths)
    return hashlib.sha256(os.fsencode(named)).hexdigest()[:16]


def describe_call(step: str, settings: dict[str, Any], then: str = "", uses: Iterable[str] = ()) -> str:
    """All that decides the result of a `Step` with these settings, apart from its input datasets, as JSON."""
    files = {key: _files_digest(paths) for key, paths in files_named_in(settings).items()}
    code = {name: code_digest(name) for name in (step, then, *uses) if name}
    return json.dumps({"step": step, "then": then, "settings": settings, "files": files, "code": code}, sort_keys=True)


def check_unedited(call: str) -> None:
    """Refuse to go on if the code or the user's files are no longer those of this call."""
    order = json.loads(call)
    edited: object = next((f"The code of {name}" for name, x in order["code"].items() if code_digest(name) != x), None)
    for key, paths in files_named_in(order["settings"]).items():
        if _files_digest(paths) != order["files"].get(key):
            edited = max(paths, key=lambda path: path.stat().st_ctime_ns)
    if edited:
        raise InputError(f"{edited} changed during the run. Run the same command again.")


def _stamp(path: Path | str) -> list[int]:
    """What any writing or replacing of a file changes, even if it sets the file's date back."""
    status = Path(path).stat()
    return [status.st_ctime_ns, status.st_size]


def _edited_files(record: dict[str, Any]) -> list[str]:
    """The inputs that exist and no longer have the hash that a log records. Untouched ones are not read."""
    touched = (
        path for path in record["inputs"] if Path(path).is_file() and _stamp(path) != record.get("stamps", {}).get(path)
    )
    return [path for path in touched if file_digest(path) != record["inputs"][path]]


def closing_line(call: str, inputs: Iterable[str]) -> str:
    """The last line of a finished job's log."""
    digests = {str(path): file_digest(path) for path in inputs}
    return _MADE_BY + json.dumps(
        {"call": json.loads(call), "inputs": digests, "stamps": {path: _stamp(path) for path in digests}}
    )


def _logged(log: Path | str) -> dict[str, Any] | None:
    """The `call` and the hashes of the `inputs` in a log, if its job finished."""
    try:
        last = Path(log).read_text(encoding="utf-8").rstrip("\n").rpartition("\n")[2]
        return json.loads(last.removeprefix(_MADE_BY)) if last.startswith(_MADE_BY) else None
    except (OSError, ValueError):
        return None


def differences(before: Any, now: Any, key: str = "") -> list[str]:
    """How two calls differ.

    >>> differences({"settings": {"lmax": 4, "seed": 1}}, {"settings": {"lmax": 6, "seed": 1}})
    ['settings.lmax was 4 and is now 6']
    """
    if isinstance(before, dict) and isinstance(now, dict):
        return [line for name in before | now for line in differences(before.get(name), now.get(name), f"{key}.{name}")]
    return [] if before == now else [f"{key[1:]} was {before} and is now {now}"]


def why_stale(log: Path, call: str, vouched: bool) -> str | None:
    """Why the outputs of the job with this log are not those of `call`, if they are not.

    Args:
        vouched: Snakemake's own record agrees with the call.
    """
    if (record := _logged(log)) is None:
        return None if vouched else "neither Snakemake nor its log says how it was made"
    if changes := differences(record["call"], json.loads(call)):
        return listing(changes, 3)
    edited = _edited_files(record)
    return f"it was made from another {edited[0]}" if edited else None


def vouch(log: Path, call: str) -> None:
    """Record on the user's word, given by --touch, that a job's outputs are those of `call`."""
    lines = Path(log).read_text(encoding="utf-8").splitlines() if Path(log).is_file() else []
    inputs = [path for path in (_logged(log) or {}).get("inputs", ()) if Path(path).is_file()]
    write_text(
        log, "\n".join([*(line for line in lines if not line.startswith(_MADE_BY)), closing_line(call, inputs), ""])
    )
