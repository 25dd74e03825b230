"""The config keys of an array's pulsars, and of what is simulated. The comments in config.yaml explain them."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from workflow.scripts.common.config.values import (
    Block,
    CommonError,
    Count,
    Date,
    Declination,
    Fraction,
    LogAmplitude,
    NonNegative,
    Nside,
    Number,
    Polarisation,
    Positive,
    RightAscension,
    Several,
    SpectralIndex,
    Strain,
    Whole,
    Words,
)

# The keys that shape each mock population.
SHAPE_KEYS = {"shell": {"min_distance_kpc", "max_distance_kpc"}, "disc": {"scale_length_kpc", "scale_height_kpc"}}


class Source(Block):
    ra_deg: RightAscension
    dec_deg: Declination
    h_plus: Strain = 0.0
    h_cross: Strain = 0.0
    phase_plus_deg: Number = 0.0
    phase_cross_deg: Number = 0.0
    frequency_hz: Positive | None = None
    chirp_mass_msun: Annotated[Number, Field(ge=1e4, le=1e12)] | None = None
    strain: Annotated[Strain, Field(gt=0)] | None = None
    distance_mpc: Positive | None = None
    inclination_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    polarisation_deg: Number = 0.0
    phase_deg: Number = 0.0
    polarisation: Polarisation = "tensor"

    @model_validator(mode="after")
    def _one_description(self) -> "Source":
        orbit = self.strain or self.distance_mpc
        if self.polarisation != "tensor" and (orbit or self.chirp_mass_msun):
            raise ValueError(f"a {self.polarisation} source has no orbit; give its amplitude as h_plus")
        if self.polarisation in ("breathing", "longitudinal") and self.h_cross:
            raise ValueError(f"a {self.polarisation} source has one amplitude; give it as h_plus")
        if self.strain and self.distance_mpc:
            raise ValueError("give strain or distance_mpc, not both")
        if self.distance_mpc and not self.chirp_mass_msun:
            raise ValueError("distance_mpc needs chirp_mass_msun")
        if orbit and any((self.h_plus, self.h_cross, self.phase_plus_deg, self.phase_cross_deg)):
            raise ValueError(
                "give h_plus and h_cross with their phases, or an orbit's strain or distance_mpc, not both"
            )
        if not orbit and any((self.inclination_deg, self.polarisation_deg, self.phase_deg)):
            raise ValueError("inclination_deg, polarisation_deg and phase_deg need strain or distance_mpc")
        if self.chirp_mass_msun and not (orbit or self.h_plus or self.h_cross):
            raise ValueError("chirp_mass_msun needs strain, distance_mpc, or h_plus and h_cross")
        return self


class InjectedBackground(Block):
    kind: Literal["isotropic", "dipole", "hot_spot", "map"] = "isotropic"
    amplitude: Annotated[Strain, Field(gt=0)] = 2.4e-15
    gamma: SpectralIndex = 13 / 3
    strength: Fraction = 0.5
    ra_deg: RightAscension = 200.0
    dec_deg: Declination = 25.0
    width_deg: Positive = 30.0
    map_file: str | None = None
    nside: Annotated[Nside, Field(ge=4)] = 8
    harmonics: Count = 60
    polarisation: Polarisation = "tensor"

    @model_validator(mode="after")
    def _resolved(self) -> "InjectedBackground":
        if (self.kind == "map") != (self.map_file is not None):
            raise ValueError("`kind: map` and map_file go together; give both or neither")
        if self.polarisation in ("vector", "longitudinal") and self.kind != "isotropic":
            raise ValueError(f"a {self.polarisation} background can only be isotropic; remove `kind`")
        if self.kind == "hot_spot" and self.width_deg * self.nside < 45:
            raise ValueError("the hot spot is narrower than the pixels; raise nside to 45 / width_deg or more")
        return self


class InjectedError(Block):
    amplitude: Annotated[Strain, Field(gt=0)] = 2.4e-15
    gamma: SpectralIndex = 13 / 3
    harmonics: Annotated[Count, Field(le=10_000)] = 60


InjectedErrors = Annotated[
    dict[CommonError, InjectedError],
    BeforeValidator(lambda x: {k: v for k, v in x.items() if v is not None} if isinstance(x, dict) else x or {}),
]


class Observation(Block):
    span_yr: Positive = 30.0
    cadence_days: Annotated[Number, Field(ge=0.001)] = 100.0
    start_mjd: Annotated[Number, Field(ge=34000, le=69000)] = 50000.0
    radio_frequencies_mhz: Several[Positive] = Field(default=[1400.0])
    astrometry: bool = False


class Spectrum(Block):
    log10_amplitude: LogAmplitude
    gamma: Annotated[Number, Field(ge=-10, le=15)]
    components: Annotated[Count, Field(le=2000)] = 30


class ChromaticSpectrum(Spectrum):
    index: Annotated[Number, Field(ge=0, le=20)] = 4.0


class Noise(Block):
    white_ns: Positive = 10.0
    efac: Annotated[Number, Field(ge=1e-3, le=1e3)] = 1.0
    equad_ns: Annotated[NonNegative, Field(le=1e8)] = 0.0
    equad_convention: Literal["t2equad", "tnequad"] = "t2equad"
    ecorr_ns: Annotated[NonNegative, Field(le=1e8)] = 0.0
    red: Spectrum | None = None
    dm: Spectrum | None = None
    chromatic: ChromaticSpectrum | None = None
    common_red: Spectrum | None = None
    max_reduced_chi2: Annotated[Number, Field(gt=1)] = 10.0


class TimingKeys(Block):
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    engine: Literal["auto", "tempo2", "pint", "builtin"] = "auto"
    clock_dir: str | list[str] | None = None
    frequencies_hz: Several[Positive] = Field(default=[1e-8])
    sources: Annotated[list[Source], BeforeValidator(lambda value: value or [])] = Field(
        default=[Source(ra_deg=90, dec_deg=30, h_plus=5e-14), Source(ra_deg=270, dec_deg=-30, h_cross=5e-14)]
    )
    injected_background: InjectedBackground | None = None
    injected_errors: InjectedErrors = Field(default={})
    observation: Observation = Observation()
    noise: Noise = Noise()


class Conventions(Block):
    red_gamma: Literal["auto", "gamma", "rnidx"] = "auto"
    dm_amplitude: Literal["auto", "enterprise", "temponest"] = "auto"
    equad: Literal["auto", "t2equad", "tnequad"] = "auto"
    par_dialect: Literal["auto", "tempo2", "pint"] = "auto"
    harmonics: Literal["auto", "enterprise", "ppta", "meerkat"] = "auto"


class Pulsars(Block):
    """The keys of an array that say which pulsars it has and what to make of them."""

    release: str | None = None
    combine: Words = Field(default=[])
    own_noise: bool = True
    population: Literal["shell", "disc"] = "shell"
    count: Count = 500
    min_distance_kpc: NonNegative = 1.0
    max_distance_kpc: Positive = 5.0
    scale_length_kpc: Positive = 3.0
    scale_height_kpc: Positive = 0.5
    catalogue: str | Annotated[list[str], Field(min_length=1)] | None = None
    timing: str | None = None
    par_dir: str | None = None
    ephemeris: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")] | None = None
    noise_file: str | None = None
    conventions: Conventions = Conventions()
    include: Words = Field(default=[])
    exclude: Words = Field(default=[])
    exclude_backends: Words = Field(default=[])
    first_mjd: Date | None = None
    last_mjd: Date | None = None
    distance_scale: Positive = 1.0
    distance_error_pc: NonNegative | None = None
    known_distances: Annotated[Whole, Field(ge=0)] | None = None
    products: list[str]

    @property
    def is_simulated(self) -> bool:
        """Whether the array's TOAs are simulated, and not read from files or taken from other arrays."""
        return not (self.timing or self.combine)
