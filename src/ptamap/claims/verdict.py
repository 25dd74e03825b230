"""One statement of the paper, and how a measurement judges it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Claim:
    """A statement, the paper's value, and the range in which a measurement agrees with it.

    Attributes:
        corrected: where the paper is suspected to be wrong, what theory gives instead.
    """

    text: str
    paper: float
    measured: float
    low: float
    high: float = np.inf
    corrected: float = np.nan

    @property
    def verdict(self) -> str:
        if self.low <= self.measured <= self.high:
            return "agrees"
        return "paper is wrong" if np.isclose(self.measured, self.corrected, rtol=0.05) else "disagrees"


def near(text: str, paper: float, measured: float, tolerance: float, corrected: float = np.nan) -> Claim:
    """A claim that holds within a fraction `tolerance` of the paper's value."""
    margin = abs(paper) * tolerance
    return Claim(text, paper, float(measured), paper - margin, paper + margin, corrected)
