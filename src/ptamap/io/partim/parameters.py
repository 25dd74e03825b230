"""The par file that an engine is handed."""

from decimal import Decimal

from ptamap.io.partim.lines import Line, Par
from ptamap.io.partim.vocabulary import is_one_of


class Parameters(dict[str, Line]):
    """A value and a fit flag for each keyword, and the `verbatim` lines that need no translation."""

    def __init__(self, par: Par, engine: str) -> None:
        super().__init__()
        self.place, self.dialect, self.engine = str(par.path), par.dialect, engine
        self.for_tempo = par.for_tempo
        self.verbatim: list[Line] = []

    def set(self, key: str, value: str | int | Decimal, fitted: bool = False) -> None:
        """Add or replace a line."""
        self[key] = Line(key, [str(value), "1"] if fitted else [str(value)], self.place)

    def set_all(self, values: dict[str, str]) -> None:
        """Add or replace lines that are not fitted."""
        for key, value in values.items():
            self.set(key, value)

    def scale(self, key: str, factor: int | Decimal) -> None:
        """Multiply a value."""
        self.set(key, self[key].exact() * factor, self[key].fitted())

    def text(self, key: str) -> str:
        """A value as it is written, or an empty string."""
        return self[key].word() if key in self else ""

    def among(self, names: str) -> list[str]:
        """The keywords present of those in `names`, written as in the vocabulary."""
        return [key for key in self if is_one_of(key, names)]

    def fitted(self) -> list[str]:
        """The keywords that are marked as fitted."""
        return [line.key for line in self.values() if line.fitted()]

    def file(self) -> str:
        """The par file. PINT would fit the first DMX if it had no flag."""
        lines = [f"{line} 0" if key[:4] == "DMX_" and not line.fitted() else line for key, line in self.items()]
        return "".join(f"{line}\n" for line in (*lines, *self.verbatim))
