"""The kinds of value that a key of config.yaml may take."""

import re
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

Listed = TypeVar("Listed")


def _number(value: Any) -> Any:
    """YAML leaves 5e-14 and 3e5 as text, and reads yes and no as booleans."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    if isinstance(value, str) and re.fullmatch(r"[+-]?[\d.]+e[+-]?\d+", value.strip(), re.IGNORECASE):
        return float(value)
    return value


def _distinct(values: list[Any]) -> list[Any]:
    if len(set(values)) < len(values):
        raise ValueError("should not list a value twice")
    return values


def _name(value: Any) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,63}", str(value)):
        raise ValueError("this name becomes part of file names, so use up to 64 letters, digits and _ . + -")
    return str(value)


def _folder(value: str) -> str:
    if not value.strip() or re.search(r"[{}<\n]", value):
        raise ValueError("should be a path without { } or <, which Snakemake takes for wildcards and path variables")
    return value


def _power_of_two(value: int) -> int:
    if value & (value - 1):
        raise ValueError("should be a power of two")
    return value


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[Whole, Field(ge=1, le=10**9)]
Jobs = Annotated[Count, Field(le=1000)]
Multipole = Annotated[Count, Field(ge=2)]
Nside = Annotated[Count, AfterValidator(_power_of_two)]
RightAscension = Annotated[Number, Field(ge=0, le=360)]
Declination = Annotated[Number, Field(ge=-90, le=90)]
LARGEST_STRAIN = 1e-6
Strain = Annotated[Number, Field(gt=-LARGEST_STRAIN, lt=LARGEST_STRAIN)]
LogAmplitude = Annotated[Number, Field(ge=-30, le=-8)]
# Beyond 7 even a fitted spin-down leaves infinite power at low frequency.
SpectralIndex = Annotated[Number, Field(ge=0, le=6.5)]
Date = Annotated[Number, Field(ge=30000, le=100000)]
Words = Annotated[list[str], BeforeValidator(lambda x: x if isinstance(x, list) else [x] if x else [])]
Bounds = tuple[Number, Number]
Polarisation = Literal["tensor", "breathing", "longitudinal", "vector"]
CommonError = Literal["clock", "ephemeris"]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Folder = Annotated[str, AfterValidator(_folder)]
Name = Annotated[str, BeforeValidator(_name)]
AnyNumber = Annotated[
    list[Listed],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    AfterValidator(_distinct),
]
Several = Annotated[AnyNumber[Listed], Field(min_length=1)]


class Block(BaseModel):
    """A group of keys that admits no others."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, validate_default=True, coerce_numbers_to_str=True)


def switched_on(value: Any) -> Any:
    """Named entries, less those switched off. Overlays merge, so this is how one removes an entry."""
    if isinstance(value, dict):
        return {name: entry for name, entry in value.items() if entry not in (None, False, "false", "False")}
    return value or {}
