"""What ptamap tells its user when something is amiss."""

import warnings
from collections.abc import Callable, Collection, Iterable
from typing import TypeVar

Result = TypeVar("Result")

# How messages begin at the terminal and in the logs.
ERROR = "ptamap error: "
WARNING = "ptamap warning: "
# A warning that begins so can make every result wrong. Summaries put those first.
SERIOUS = "Important: "
# One that begins so needs no action. Summaries list those apart, after the warnings.
NOTE = "Note: "


class InputError(ValueError):
    """A fault in the user's files, settings or installation. The message names it and the cure."""


class UnknownKeyword(InputError, TypeError):
    """An argument that a public function does not have."""


class PtamapWarning(UserWarning):
    """Something that was assumed, replaced or left out, and that bears on the result."""


def warn(message: str) -> None:
    """Issue a `PtamapWarning`. The workflow prints these and stores them with the result."""
    warnings.warn(message, PtamapWarning, stacklevel=3)


def listing(names: Iterable[object], most: int = 100) -> str:
    """Join names for a message.

    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    words = [str(name) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def check_keywords(function: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse keywords that are not known, and name those that are."""
    if unknown := [name for name in given if name not in known]:
        raise UnknownKeyword(f"{function}() has no keyword {listing(unknown)}. Choose from {listing(known)}.")


def gravest_first(messages: Iterable[str]) -> list[str]:
    """Each message once: the serious ones, the other warnings, and then the notes."""
    return sorted(dict.fromkeys(messages), key=lambda text: text.startswith(NOTE) - text.startswith(SERIOUS))


def without_mark(message: str) -> str:
    """A message without the mark of a serious one or of a note."""
    return message.removeprefix(SERIOUS).removeprefix(NOTE)


def said_of(subject: str, message: str) -> str:
    """A message with its subject in front, yet behind the mark of a serious one or of a note.

    >>> said_of("epta", "Important: A clock is missing.")
    'Important: epta: A clock is missing.'
    """
    return f"{message.removesuffix(without_mark(message))}{subject}: {without_mark(message)}"


def with_subject(subject: str, work: Callable[[], Result]) -> Result:
    """Do some work, and put its subject in front of every warning and refusal that it gives."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PtamapWarning)
            result = work()
    except InputError as error:
        raise InputError(said_of(subject, str(error))) from None
    for warning in caught:
        warn(said_of(subject, str(warning.message)))
    return result
