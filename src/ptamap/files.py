"""Reading text however it was saved, and writing files whole or not at all."""

import contextlib
import json
import os
import tempfile
import unicodedata
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import chardet

from ptamap.errors import InputError

_ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
# What word processors and web pages put in place of a minus sign or a space, or add unseen.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
)


def read_text(path: Path, plain: bool = True) -> str:
    """The text of a file in UTF-8, -16, -32 or Windows-1252, with newlines as \\n.

    `plain` also turns typographic minus signs and spaces into their ASCII forms, and joins letters with their accents.
    """
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    encoding = chardet.detect(raw, include_encodings=_ENCODINGS, max_bytes=len(raw) + 1)["encoding"]
    text = raw.decode(encoding or "utf-8", errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is cut short. Save it as plain text (UTF-8).")
    return unicodedata.normalize("NFC", text.translate(_PLAIN)) if plain else text


def unique_entries(path: Path, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """The keys and values of a file as a dictionary. A key may be repeated only with the same value."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        # Unlike `!=`, this lets a NaN pass when it is first met.
        if found.setdefault(key.strip(), value) not in (value,):
            raise InputError(f"{path} gives {key} twice, with different values. Keep one.")
    return found


def read_json(path: Path, example: str) -> dict[str, Any]:
    """The object in a JSON file. A message shows the user this example of one."""
    try:
        content = json.loads(read_text(path), object_pairs_hook=lambda pairs: unique_entries(path, pairs))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Repair it there.") from None
    except RecursionError:
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold one JSON object, such as {example}.")
    return content


@contextlib.contextmanager
def replacing(path: Path | str) -> Iterator[Path]:
    """Give a temporary path beside `path`, which takes its place only if the block completes."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path | str, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def check_writable(folder: Path, what: str) -> None:
    """Make a folder, and refuse it if its disk is full or read-only."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            for _ in range(32):
                probe.write(bytes(4096))
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Free some space, or choose another {what}."
        ) from None
