"""Progress reports for slow loops."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def counted(items: Iterable[Item], total: int, doing: str, every_s: float = 3.0) -> Iterator[Item]:
    """Yield the items, and say on standard error how far the loop is every few seconds."""
    last = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() - last >= every_s:
            print(f"{doing}: {done} of {total}", file=sys.stderr, flush=True)
            last = time.monotonic()
