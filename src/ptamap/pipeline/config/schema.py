"""Every key of config.yaml with its type, range and default. The comments in config.yaml explain them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from ptamap.noise.settings import FitSettings
from ptamap.pipeline.config.sky_keys import InjectedErrors, Polarisation, Sky
from ptamap.pipeline.config.values import (
    AnyNumber,
    Block,
    Bounds,
    Count,
    Date,
    Declination,
    Folder,
    Fraction,
    Jobs,
    LogAmplitude,
    Multipole,
    Name,
    NonNegative,
    Nside,
    Number,
    Positive,
    RightAscension,
    Several,
    SpectralIndex,
    Strain,
    Whole,
    Words,
)

Product = Literal[
    "maps", "placement", "sources", "noise", "background", "binaries", "targets", "sky", "explanations", "partim"
]
Model = Literal["earth", "full"]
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


class Maps(Block):
    lmax: Multipole = 21
    models: Several[Model] = Field(default=["earth", "full"])
    estimator: Literal["svd", "wiener"] = "svd"
    cutoff: Fraction = 0.1
    modes: Count | None = None
    rescale_errors: bool = True
    prior_power: Positive | None = None
    max_phase_error_rad: Positive = 0.3
    nside: Nside | None = None
    solver: Literal["auto", "dense", "iterative"] = "auto"
    epsilon: Annotated[Number, Field(ge=1e-12, le=1e-3)] = 1e-6
    error_draws: Annotated[Count, Field(ge=2)] = 16


class Placement(Block):
    candidates: str | None = None


class SourceSearch(Block):
    count: Count = 2
    pulsar_term: bool = True
    false_alarm: Annotated[Number, Field(gt=0, lt=1)] = 0.01


class BinarySearchKeys(Block):
    count: Annotated[Count, Field(le=20)] = 3
    false_alarm: Annotated[Number, Field(gt=0, lt=1)] = 0.01
    lowest_hz: Positive | None = None
    highest_hz: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> "BinarySearchKeys":
        if self.lowest_hz and self.highest_hz and self.lowest_hz >= self.highest_hz:
            raise ValueError("lowest_hz should lie below highest_hz")
        return self


class BackgroundPriors(Block):
    log10_amplitude: tuple[LogAmplitude, LogAmplitude] = (-18.0, -11.0)
    root_coefficient: Positive = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> "BackgroundPriors":
        if self.log10_amplitude[0] >= self.log10_amplitude[1]:
            raise ValueError("log10_amplitude should be [lowest, highest]")
        return self


class Calibration(Block):
    isotropic_skies: Annotated[Count, Field(le=100_000)] = 200
    dipole_strengths: Several[Annotated[Fraction, Field(gt=0)]] = Field(default=[0.25, 0.5, 0.75, 1.0])
    dipole_skies: Annotated[Count, Field(le=10_000)] = 40
    null_skies: Annotated[Count, Field(ge=19)] = 39
    jobs: Jobs = 8


class Background(Block):
    frequency_count: Count = 10
    gamma: SpectralIndex = 13 / 3
    lmax: Annotated[Whole, Field(ge=1, le=12)] = 2
    root_lmax: Annotated[Whole, Field(ge=1, le=6)] = 2
    null_skies: Count = 200
    jobs: Jobs = 2
    priors: BackgroundPriors = BackgroundPriors()
    live_points: Annotated[Count, Field(ge=50)] = 500
    calibration: Calibration = Calibration()


class CommonPrior(Block):
    log10_amplitude: Bounds = (-18.0, -11.0)
    gamma: Bounds = (0.0, 7.0)


class RedPrior(CommonPrior):
    log10_amplitude: Bounds = (-20.0, -11.0)


class ChromaticPrior(CommonPrior):
    log10_amplitude: Bounds = (-20.0, -10.0)


class SpectrumPrior(Block):
    log10_rms_s: Bounds = (-10.0, -4.0)


class NoisePriors(Block):
    common: CommonPrior = CommonPrior()
    red: RedPrior = RedPrior()
    dm: ChromaticPrior = ChromaticPrior()
    chromatic: ChromaticPrior = ChromaticPrior()
    spectrum: SpectrumPrior = SpectrumPrior()


class NoiseFit(Block):
    """`FitSettings` judges these keys, for the arrays that are fitted. The limits here only bound the cost."""

    use: Literal["auto", "fitted", "stated"] = "auto"
    white: Literal["missing", "all", "none"] = "missing"
    add_missing: bool = True
    outliers: Literal["remove", "keep"] = "remove"
    gamma: Number | None = None
    harmonics: Annotated[Count, Field(le=300)] | None = None
    marginalise: list[Literal["clock", "ephemeris"]] | None = None
    red: Literal["all", "stated"] = "all"
    hold_chromatic: bool = False
    priors: NoisePriors = NoisePriors()
    chains: Jobs = FitSettings.chains
    draws: Annotated[Count, Field(le=100_000)] = FitSettings.draws
    effective_draws: Count = FitSettings.effective_draws
    bayes_factor_error: Number | None = FitSettings.bayes_factor_error
    max_sweeps: Count = FitSettings.max_sweeps
    free_spectrum: bool = True
    published: str | None = None


class Settings(Block):
    """The keys that an array, or a point of a sweep, may set for itself."""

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
    noise_fit: NoiseFit = NoiseFit()
    maps: Maps = Maps()
    placement: Placement = Placement()
    source_search: SourceSearch = SourceSearch()
    binary_search: BinarySearchKeys = BinarySearchKeys()
    host_galaxies: str | None = None
    targets: str | None = None
    sky: Sky = Sky()
    background: Background = Background()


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
    catalogue: str | None = None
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
    products: AnyNumber[Product] = Field(default=["maps", "placement"])

    @property
    def is_simulated(self) -> bool:
        """Whether the array's TOAs are simulated, and not read from files or taken from other arrays."""
        return not (self.timing or self.combine)


class Paper(Block):
    enabled: bool = True
    frequency_hz: Positive = 1e-8
    distance_kpc: Positive = 1.0
    tolerance: Annotated[Number, Field(gt=0, le=1)] = 0.5
    reference_pulsars: Positive = 10.0
    psf_lmax: Annotated[Multipole, Field(le=60)] = 10
    psf_ra_deg: RightAscension = 180.0
    psf_dec_deg: Declination = 0.0
    psf_exponent: Annotated[Number, Field(ge=0, le=100)] = 10.0


class Sweep(Block):
    array: Name = "long"
    measure: Literal["maps", "sources", "binaries"] = "maps"
    fixed: dict[str, Any] = Field(default={})
    grid: dict[str, Any] = Field(default={})
    variants: dict[str, dict[str, Any] | None] = Field(default={})
    jobs: Jobs = 2


class Galaxy(Block):
    counts: Several[Annotated[Count, Field(ge=10)]] = Field(
        default=[100, 300, 1000, 3000, 10000, 30000, 100000, 300000]
    )
    lmax: Multipole = 100
    populations: Several[Literal["shell", "disc"]] = Field(default=["shell", "disc"])
    skies: Several[Literal["smooth", "points"]] = Field(default=["smooth", "points"])
    white_ns: Several[Positive] = Field(default=[100.0, 1000.0])
    point_sources: Count = 20
    strain: Annotated[Strain, Field(gt=0)] = 7e-14
    realisations: Count = 3
    epsilon: Annotated[Number, Field(ge=1e-12, le=1e-3)] = 1e-4
    min_distance_kpc: Positive = 1.0
    max_distance_kpc: Positive = 5.0
    scale_length_kpc: Positive = 3.0
    scale_height_kpc: Positive = 0.5


PAPER_ARRAYS: dict[str, Any] = {
    "long": {
        "count": 500,
        "min_distance_kpc": 1.0,
        "max_distance_kpc": 5.0,
        "products": ["maps", "placement", "sources"],
    },
    "short": {"count": 500, "min_distance_kpc": 0.0005, "max_distance_kpc": 0.002, "products": ["maps"]},
    "stochastic": {
        "count": 80,
        "products": ["background"],
        "sources": [],
        "injected_background": {"kind": "hot_spot"},
        "observation": {"span_yr": 15.0, "cadence_days": 30.0},
        "noise": {"white_ns": 30.0},
    },
}


def _entries(value: Any) -> Any:
    """Named entries, less those switched off. Overlays merge, so this is how one removes an entry."""
    if isinstance(value, dict):
        return {name: entry for name, entry in value.items() if entry not in (None, False, "false", "False")}
    return value or {}


class Config(Settings):
    """All of config.yaml. Arrays stay as written here; `config.arrays` combines each with the rest."""

    results_dir: Folder = "results"
    releases_dir: Folder = "data/releases"
    memory_limit_gb: Positive = 8.0
    allow_downloads: bool = False
    arrays: Annotated[dict[Name, dict[str, Any]], BeforeValidator(_entries)] = Field(default=PAPER_ARRAYS)
    paper: Annotated[
        Paper, BeforeValidator(lambda x: {"enabled": x or False} if isinstance(x, bool | str | None) else x)
    ] = Paper()
    sweeps: Annotated[dict[Name, Sweep], BeforeValidator(_entries)] = Field(default={})
    galaxy: Galaxy = Galaxy()
