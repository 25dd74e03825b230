"""What becomes of every line of a par file, and of every command and flag of a tim file.

The names are those in Tempo2's readParfile.C, readTimfile.C and formResiduals.C, and in PINT's model
components and toa.py. docs/reference/par-tim.md shows these tables, and a test keeps the two alike.
"""

import enum
import functools
import re
from typing import NamedTuple

from ptamap.errors import InputError

PACKAGES = {"tempo2": "Tempo2", "pint": "PINT"}


class Refusal(InputError):
    """Something sound in a pulsar's files that cannot be honoured, so that the pulsar is left out."""


class Use(enum.Enum):
    """What is done with an entry when the engine is (Tempo2, PINT)."""

    ENGINE = ("engine", "engine")
    OWN = ("ptamap", "ptamap")
    TEMPO2 = ("engine", "refused")
    PINT = ("refused", "engine")
    OF_PINT = ("no effect", "engine")
    WRITER = ("engine, in its own files", "engine, in its own files")
    NOTHING = ("no effect", "no effect")
    REFUSED = ("refused", "refused")


class Row(NamedTuple):
    """Entries that are treated alike. In `names`, n is a number and * is anything.

    An entry whose value is `harmless`, and that is not fitted, is dropped instead of refused.
    """

    use: Use
    names: str
    meaning: str
    harmless: float | None = None


PAR = (
    Row(Use.ENGINE, "PSRJ F0 Fn P0 P1 PEPOCH", "spin; P1 in 10⁻¹⁵"),
    Row(Use.ENGINE, "RAJ DECJ PMRA PMDEC ELONG ELAT PMELONG PMELAT PX POSEPOCH ECL", "astrometry"),
    Row(Use.ENGINE, "DM DMn DMEPOCH DM_SERIES DMX_n DMXR1_n DMXR2_n NE_SW IPM", "dispersion"),
    Row(Use.ENGINE, "GLEP_n GLPH_n GLF0_n GLF1_n GLF2_n GLF0D_n GLTD_n", "glitches"),
    Row(
        Use.ENGINE,
        "BINARY PB FBn A1 T0 OM ECC TASC EPS1 EPS2 PBDOT XDOT OMDOT EDOT EPS1DOT EPS2DOT GAMMA M2 SINI SHAPMAX H3 H4 "
        "STIG NHARM KIN KOM K96",
        "the orbit",
    ),
    Row(
        Use.ENGINE,
        "UNITS EPHVER TEMPO1 EPHEM CLK TIMEEPH T2CMETHOD DILATEFREQ PLANET_SHAPIRO CORRECT_TROPOSPHERE TRACK NOTRACK",
        "time scales, corrections, pulse counting",
    ),
    Row(Use.OWN, "START FINISH", "with a fit flag, TOAs outside them are left out"),
    Row(Use.OWN, "JUMP JUMP_n SATJUMP FJUMP TOFFSET PHASE", "offsets"),
    Row(Use.OWN, "FDn FDJUMPn FDJUMPDM FDJUMPLOG FDJUMP_SCALE", "profile evolution, chromatic offsets"),
    Row(Use.OWN, "DMMODEL DMOFF _DM _CM CONSTRAIN DM_S1YR DM_C1YR", "DM in time; the common mode stays in the data"),
    Row(Use.OWN, "CM CMn CMEPOCH TNCHROMIDX CHROMX_n CHROMXR1_n CHROMXR2_n CMX_n CMXR1_n CMXR2_n", "scattering"),
    Row(Use.OWN, "WAVE_OM WAVE_FREQ WAVEEPOCH WAVEn SIFUNC IFUNCn", "harmonic or interpolated timing noise"),
    Row(Use.OWN, "*WXEPOCH *WXFREQ_n *WXSIN_n *WXCOS_n", "WaveX, DMWaveX and CMWaveX"),
    Row(Use.OWN, "EXPEP_n EXPPH_n EXPTAU_n EXPINDEX_n", "exponential dips; in PINT's files, short for EXPDIP"),
    Row(Use.OWN, "EFAC EQUAD T2EFAC T2EQUAD TNEF TNEQ TNGLOBALEF TNGLOBALEQ ECORR TNECORR", "white noise"),
    Row(
        Use.OWN,
        "RNAMP RNIDX TNREDAMP TNREDGAM TNREDC TNDMAMP TNDMGAM TNDMC TNCHROMAMP TNCHROMGAM TNCHROMC TNREDFLOW "
        "TN*TSPAN TNBANDNOISE TNGROUPNOISE",
        "power-law noise",
    ),
    Row(Use.WRITER, "SWM", "the solar wind's model", 0),
    Row(Use.WRITER, "MTOT XOMDOT XPBDOT DR DTH DTHETA A0 B0 X2DOT", "rarer orbital terms", 0),
    Row(Use.WRITER, "PB_n A1_n T0_n OM_n ECC_n E_n", "further orbits"),
    Row(Use.TEMPO2, "PMRV PMRA2 PMDEC2 PMELONG2 PMELAT2 PMLAMBDA2 PMBETA2 DSHK D_AOP", "higher-order astrometry", 0),
    Row(Use.TEMPO2, "OM2DOT PB2DOT A2DOT ORBPX AFAC BP BPP", "more orbital terms", 0),
    Row(Use.TEMPO2, "BPJ* SORBIFUNC ORBIFUNCn", "steps in the orbit"),
    Row(Use.TEMPO2, "BRAKE GLF0Dn_n GLTDn_n NUDOT_* GAUS* IPERHARM", "more spin terms and events"),
    Row(Use.TEMPO2, "FDDC FDDI NE_SW_SIN NE_SW_IFUNC _NE_SW WAVDM_OM WAVDMn", "more chromatic terms"),
    Row(Use.TEMPO2, "EPH_FILE EPHEM_FILE EOP_FILE CLK_CORR_CHAIN NO_SS_SHAPIRO DMASSPLANETn", "the Solar System"),
    Row(Use.TEMPO2, "TELEPOCH TELX* TELY* TELZ* TEL_* STEL_*", "the telescope's position and clock"),
    Row(Use.TEMPO2, "GW_* GWM_* GWB_* GWCS_* GWECC_* CGW_* QUAD_* QUADn", "gravitational waves"),
    Row(Use.PINT, "NE_SWn SWXDM_n", "the solar wind in time", 0),
    Row(Use.OF_PINT, "SWP SWEPOCH SWXP_n SWXR1_n SWXR2_n", "its shape and dates"),
    Row(Use.PINT, "EXPDIP* CHROMGAUSS_* PWEP_n PWSTART_n PWSTOP_n PWPH_n PWFn_n", "events, piecewise spin"),
    Row(Use.PINT, "LNEDOT", "the eccentricity's growth in ELL1k", 0),
    Row(
        Use.PINT,
        "ORBWAVE* XR1_n XR2_n T0X_n A1X_n BINARY2 *DOT_2 *DOT2_2 TASC_2 EPSn_2 M2_2 SINI_2 GAMMA_2 A0_2 B0_2 "
        "DR_2 DTH*_2",
        "more orbital terms",
    ),
    Row(Use.PINT, "VLBIAX VLBIAY VLBIAZ", "a rotation of the frame", 0),
    Row(Use.NOTHING, "TZRMJD TZRFRQ TZRFREQ TZRSITE REFPHS PHOFF", "the zero of phase, which is always marginalised"),
    Row(
        Use.NOTHING,
        "MODE WEIGHT NITS ROBUST IBOOT CONSTRAINT_EFACTOR AVERAGERES TNSUBTRACT* *SUBPOLYORD ADDTNGLOBALEQ NSPAN TSPAN "
        "INFO",
        "settings for the package's own fit and output",
    ),
    Row(Use.OWN, "NTOA TRES CHI2 CHI2R", "the record of the fit, which is compared with our own"),
    Row(
        Use.NOTHING,
        "DMRES RM DMX DMXEP_n DMXF1_n DMXF2_n SX_n SXR1_n SXR2_n SXER_n MP KINIAU KOMIAU",
        "records and derived values",
    ),
    Row(Use.OWN, "DMDATA DMJUMP DMEFAC DMEQUAD", "for wideband DMs, which are used whatever DMDATA says"),
    Row(Use.NOTHING, "*FLOG_FACTOR", "for harmonics that are refused below"),
    Row(Use.REFUSED, "TNREDCORNER TN*FLOG TNREDAMP2 TNREDGAM2 TN_QP*", "other spectra", 0),
    Row(Use.REFUSED, "TNSQ TNSECORR ESCORR WHITE_NOISE_MODEL", "white noise that depends on integration time"),
    Row(Use.REFUSED, "TNBANDDM TNDMEVENT TNSHAPELETEVENT TNSW* TDSW*", "other noise"),
    Row(Use.REFUSED, "WAVE_SCALE WAVE_SINn WAVE_COSn *QIFUNC*", "other whitening", 0),
)
COMMANDS = (
    Row(Use.OWN, "FORMAT INCLUDE SKIP NOSKIP END", "which lines are read"),
    Row(Use.OWN, "EMIN EMAX FMIN FMAX", "which TOAs are kept"),
    Row(Use.OWN, "EFAC EQUAD SIGMA ESET EFLOOR GLOBAL_EFAC T2EFAC T2EQUAD", "uncertainties"),
    Row(Use.OWN, "TIME PHASE JUMP", "offsets; one is fitted to the TOAs between each pair of JUMPs"),
    Row(Use.OWN, "INFO PROFILE_DIR", "the flag -i or -info; a prefix to the TOAs' names"),
    Row(Use.NOTHING, "MODE TRACK DITHER EMAP PHA1 PHA2 SEARCH SIM ZAWGT", "neither package applies them to a TOA"),
    Row(Use.REFUSED, "HEAD TOAS", "a timing model inside the tim file"),
)
FLAGS = (
    Row(Use.OWN, "-to -addsat", "seconds added to the TOA"),
    Row(Use.OWN, "-padd -radd -phase", "turns or seconds added to its phase; -phase in PINT's files"),
    Row(Use.OWN, "-dm -dmo", "its DM, or an offset to that, in Tempo2's files"),
    Row(Use.OWN, "-cut", "it is left out, as by pint_pal, unless NTOA counts it"),
    Row(Use.ENGINE, "-pn -pnadd", "its pulse number"),
    Row(Use.WRITER, "-telx -tely -telz -vx -vy -vz", "a spacecraft's position and velocity"),
    Row(Use.OWN, "-pp_dm -pp_dme", "its wideband DM, and the error of that"),
    Row(Use.NOTHING, "-*", "any other flag only selects TOAs"),
)

# Other spellings of the names above.
SYNONYMS = {
    "PSRJ": "PSR PSRB",
    "F0": "F",
    "P0": "P",
    "P1": "PDOT",
    "RAJ": "RA",
    "DECJ": "DEC",
    "ELONG": "LAMBDA",
    "ELAT": "BETA",
    "PMELONG": "PMLAMBDA",
    "PMELAT": "PMBETA",
    "NE_SW": "NE1AU SOLARN0",
    "CLK": "CLOCK",
    "FB0": "FB",
    "ECC": "E",
    "EDOT": "ECCDOT",
    "XDOT": "A1DOT",
    "X2DOT": "A1DOT2",
    "STIG": "STIGMA VARSIGMA",
    "NHARM": "NHARMS",
    "TNCHROMIDX": "CHROM_INDEX",
}


@functools.cache
def _pattern(names: str) -> re.Pattern[str]:
    # Flags are in lower case, and hold no numbers.
    numbered = names if names[0] == "-" else names.replace("n", r"\d+")
    return re.compile(numbered.replace("*", ".*").replace(" ", "|"))


def is_one_of(name: str, names: str) -> bool:
    """Whether a name is among `names`, written as in a `Row`.

    >>> is_one_of("DMX_0012", "DM DMX_n"), is_one_of("DMX", "DM DMX_n")
    (True, False)
    """
    return bool(_pattern(names).fullmatch(name))


def look_up(table: tuple[Row, ...], name: str) -> Row | None:
    """The first row of a table that has this name."""
    return next((row for row in table if is_one_of(name, row.names)), None)


def cure(use: Use, engine: str, dialect: str) -> str | None:
    """What to do about an entry that this engine cannot honour, or None if it can."""
    if use is Use.REFUSED:
        return "Remove it to go on without it"
    needed = {Use.TEMPO2: "tempo2", Use.PINT: "pint", Use.WRITER: dialect}.get(use, engine)
    return None if needed == engine else f"Set engine: {needed}"
