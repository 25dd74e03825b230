"""What ptamap tells its user when something is amiss."""

import warnings
from collections.abc import Iterable

# How messages begin at the terminal and in the logs.
ERROR = "ptamap error: "
WARNING = "ptamap warning: "
# A warning that begins so can make every result wrong. Summaries put those first.
SERIOUS = "Important: "


class InputError(ValueError):
    """A fault in the user's files, settings or installation. The message names it and the cure."""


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
