"""The kinds of slow noise that ptamap knows."""

import re
from typing import NamedTuple


class Family(NamedTuple):
    """A kind of process: its spellings, its chromatic index, and the bounds of its uniform priors.

    Attributes:
        is_solar_wind: its series is the wind's density in cm⁻³, and not a delay.
    """

    spellings: str
    chromatic_index: float
    log10_amplitude: tuple[float, float] = (-20, -11)
    gamma: tuple[float, float] = (0, 7)
    is_solar_wind: bool = False


# The priors of the common process and the red noise are NANOGrav's (arXiv:2306.16213).
# A name belongs to the first family whose spellings it begins with.
FAMILIES = {
    "hf_noise": Family("hf_noise|red_noise_hf", 0.0),
    "red": Family("red_noise|rednoise|spin_noise|red|rn", 0.0),
    "dm": Family("dm_gp|dm_noise|dmgp|dm", 2.0, (-20, -10)),
    "chromatic": Family(r"chrom(?:atic|_wide|cidx)?_gp|chromatic|chrom|cn_[\d.]+_gp", 4.0, (-20, -10)),
    "common": Family("gw", 0.0, (-18, -11)),
    "gp_sw": Family("gp_sw|sw_gp", 2.0, (-10, -3), (-4, 4), is_solar_wind=True),
    "band_noise": Family("(?:low_|high_)?band_noise", 0.0),
    "group_noise": Family("group_noise|system_noise", 0.0),
}


def family_of(process: str) -> str | None:
    """The family of a process, whose name may end in a selection of TOAs.

    >>> family_of("group_noise_UWL_sbA"), family_of("common"), family_of("efac")
    ('group_noise', 'common', None)
    """
    spelled = (name for name, family in FAMILIES.items() if re.fullmatch(f"(?i)({family.spellings})(_.+)?", process))
    return process if process in FAMILIES else next(spelled, None)


def is_process(name: object) -> bool:
    """Whether this is the name of a process in a fit: a family's own, or one of its spellings with a selection.

    >>> is_process("dm"), is_process("band_noise_low"), is_process("dm_gp")
    (True, True, False)
    """
    if not isinstance(name, str) or not (family := family_of(name)):
        return False
    return name == family or not re.fullmatch(f"(?i){FAMILIES[family].spellings}", name)


def is_solar_wind(process: str) -> bool:
    """Whether a process is the solar wind's, whose amplitude is of a density and not of a strain."""
    return (family := family_of(process)) is not None and FAMILIES[family].is_solar_wind


def is_storable(process: str) -> bool:
    """Whether this name can begin that of a netCDF variable, as the name of a sampled process must."""
    return bool(re.fullmatch(r"[\w.+-]+", process))
