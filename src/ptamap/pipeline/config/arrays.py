"""One array with all the settings that apply to it, checked as a whole."""

from dataclasses import dataclass
from typing import Any

from ptamap.errors import InputError, listing
from ptamap.pipeline.config.loading import merge, validate
from ptamap.pipeline.config.releases import Download, with_release
from ptamap.pipeline.config.schema import PAPER_ARRAYS, SHAPE_KEYS, Config, Observation, Pulsars, Settings
from ptamap.units import DAY, YEAR

_NOISE_OF_REAL_DATA = {"common_red", "max_reduced_chi2"}
_OF_REAL_DATA = ("par_dir", "ephemeris", "exclude_backends", "first_mjd", "last_mjd")
# The products that start from amplitudes at frequencies_hz.
AT_FREQUENCIES = {"maps", "placement", "sources"}


@dataclass(frozen=True)
class Array:
    """An entry of `arrays`: its pulsars, and the top-level settings with its own laid over them.

    Attributes:
        own_keys: the keys of its entry, and of its release.
        downloads: the repositories of its release that hold its files.
    """

    name: str
    pulsars: Pulsars
    settings: Settings
    own_keys: frozenset[str]
    downloads: tuple[Download, ...] = ()

    @property
    def has_signals(self) -> bool:
        """Whether anything is injected into it."""
        return bool(self.settings.sources or self.settings.injected_background or self.settings.injected_errors)

    def sources(self) -> list[dict[str, Any]]:
        """The sources to inject, each with its frequency filled in."""
        first = self.settings.frequencies_hz[0]
        return [
            source.model_dump() | {"frequency_hz": source.frequency_hz or first} for source in self.settings.sources
        ]


def epoch_count(observation: Observation) -> int:
    """How many epochs a mock pulsar has, to within one."""
    return int(observation.span_yr * YEAR / (observation.cadence_days * DAY)) + 1


def inherited(config: Config, entry: dict[str, Any]) -> dict[str, Any]:
    """What an array takes from the top level. Real data never takes the signals meant for simulations."""
    values = config.model_dump(include=set(Settings.model_fields))
    signals: dict[str, Any] = {"sources": [], "injected_background": None, "injected_errors": {}}
    return values | signals if any(entry.get(key) for key in ("timing", "release", "combine")) else values


def members_named(entry: dict[str, Any]) -> list[str]:
    """The key `combine` of an entry that has not been checked yet."""
    members = entry.get("combine") or []
    return [str(name) for name in (members if isinstance(members, list) else [members])]


def resolve(config: Config, name: str, entry: dict[str, Any]) -> Array:
    """Combine an array's entry with the top-level settings, and refuse what cannot work."""
    where = f"arrays.{name}"
    entry, downloads = with_release(entry, config.releases_dir, where)
    own = {key: value for key, value in entry.items() if key in Settings.model_fields}
    is_member = any(name in members_named(other) for other in config.arrays.values())
    usual: dict[str, Any] = {"products": ["noise", "sky"]} if entry.get("combine") else {}
    usual |= {"products": []} if is_member else {}
    pulsars = validate(Pulsars, usual | {key: value for key, value in entry.items() if key not in own}, where)
    if not (pulsars.products or is_member):
        raise InputError(f"{where}.products is empty, and no array has it under `combine`. List some products.")
    settings = validate(Settings, merge(inherited(config, entry), own), where)
    array = Array(name, pulsars, settings, frozenset(entry), tuple(downloads))
    if "combine" in entry:
        _check_combination(config, array, own)
    _check_pulsars(array, own)
    if pulsars.is_simulated:
        check_schedule(array.settings, array.sources(), pulsars.products, f"array {name}")
    return array


def remarks(array: Array) -> list[str]:
    """Warnings about settings that are valid, but may not be what their author meant."""
    settings, where, out = array.settings, f"arrays.{array.name}", []
    products = set(array.pulsars.products)
    fitted = settings.frequencies_hz if products & AT_FREQUENCIES else []
    for frequency in dict.fromkeys(source["frequency_hz"] for source in array.sources()):
        if fitted and frequency not in fitted and "background" not in products:
            out.append(
                f"{where} has a source at {frequency:g} Hz, which is not in frequencies_hz, so it is not mapped."
            )
    if (
        array.sources()
        and "sources" not in array.own_keys
        and (settings.injected_background or settings.injected_errors or "background" in products)
    ):
        out.append(
            f"{where} is also given the top-level point sources, which can be far louder than a background and are "
            "then measured as one. Set `sources: []` in its entry, or list there those that you want."
        )
    if array.pulsars.timing and settings.noise_fit.use == "stated" and products & {"background", "sources", "binaries"}:
        out.append(
            f"{where} holds each pulsar's noise at its stated values. If those were fitted without a common process, "
            "they have absorbed part of any background, whose amplitude will then be too low."
        )
    if settings.noise_fit.published == "epta_dr2":
        out.append(
            f"{where} is compared with EPTA's values for DR2new, but its feather files are DR2new+, which adds the "
            "GMRT. `release: epta_dr2new` gives the data and the model behind those values."
        )
    if array.pulsars.is_simulated and not settings.observation.astrometry:
        resolution = 1 / (settings.observation.span_yr * YEAR)
        highest = settings.background.frequency_count * resolution * ("background" in products)
        near = any(abs(f - turns / YEAR) < resolution for f in fitted for turns in (1, 2))
        if near or highest > 1 / YEAR - resolution:
            out.append(
                f"{where} is analysed near 1/yr or 2/yr, where fitting position and parallax costs real pulsars most "
                "of their sensitivity. Set observation.astrometry: true to fit them in the mock pulsars too."
            )
    return out


def _check_combination(config: Config, array: Array, own: dict[str, Any]) -> None:
    members, where = array.pulsars.combine, f"arrays.{array.name}"
    if len(set(members)) < max(2, len(members)):
        raise InputError(f"{where}.combine must list two arrays or more, each once; got {members}.")
    if given := sorted(array.own_keys & {"release", "timing", "noise_file", "conventions", *_OF_REAL_DATA}):
        raise InputError(f"{where}.{given[0]} does not go with `combine`. Move it to the member that it concerns.")
    known = [name for name in config.arrays if config.paper.enabled or name not in PAPER_ARRAYS]
    if unknown := [name for name in members if name not in known]:
        raise InputError(f"{where}.combine: there is no array {unknown[0]}. Choose from {listing(known)}.")
    within = set(members)
    for _ in config.arrays:
        within |= {inner for name in within for inner in members_named(config.arrays.get(name, {}))}
    if array.name in within:
        raise InputError(f"{where}.combine leads back to {array.name} itself. Remove it from the members.")
    if (own.get("noise_fit") or {}).get("use") == "stated":
        raise InputError(
            f"{where}.noise_fit.use: each member states its own red noise, so it is fitted. Remove the key."
        )


def _check_pulsars(array: Array, own: dict[str, Any]) -> None:
    pulsars, where = array.pulsars, f"arrays.{array.name}"
    shapes = {"population", "count"}.union(*SHAPE_KEYS.values())
    mock = pulsars.is_simulated and not pulsars.catalogue
    if mock and "count" not in pulsars.model_fields_set:
        raise InputError(
            f"{where} has no pulsars. Give it a `release`, a `catalogue`, a `timing` folder, or a `count` to simulate, "
            "or `combine` other arrays."
        )
    idle = shapes - {"population", "count"} - SHAPE_KEYS[pulsars.population] if mock else shapes
    if given := sorted(idle & pulsars.model_fields_set):
        kind = f"a {pulsars.population}" if mock else "an array read from files"
        raise InputError(f"{where}.{given[0]} has no meaning for {kind}. Remove it, or give your array a new name.")
    if pulsars.min_distance_kpc > pulsars.max_distance_kpc:
        raise InputError(f"{where}.min_distance_kpc exceeds max_distance_kpc. Swap them.")
    if pulsars.noise_file and not pulsars.timing:
        raise InputError(f"{where}.noise_file needs `timing`. Set the noise of a simulation under `noise`.")
    if "conventions" in pulsars.model_fields_set and not pulsars.timing:
        raise InputError(f"{where}.conventions describes the files of `timing`. Remove it.")
    for key in _OF_REAL_DATA:
        if getattr(pulsars, key) and not pulsars.timing:
            raise InputError(f"{where}.{key} concerns the files of `timing`. Remove it.")
    for key in ("include", "exclude"):
        if getattr(pulsars, key) and mock:
            raise InputError(f"{where}.{key} needs a `catalogue` or `timing`. Lower `count` instead.")
    if "own_noise" in pulsars.model_fields_set and not pulsars.combine:
        raise InputError(f"{where}.own_noise concerns the members of `combine`. Remove it.")
    if not pulsars.is_simulated:
        ignored = [f"noise.{key}" for key in own.get("noise", {}) if key not in _NOISE_OF_REAL_DATA]
        if "observation" in own:
            ignored.append("observation")
        if ignored:
            raise InputError(
                f"{where}.{ignored[0]} is for simulations. Remove it; real data takes its noise from noise_file."
            )
        if "partim" in pulsars.products:
            raise InputError(f"{where}.products: only simulations can be written as par and tim files. Remove partim.")


def check_schedule(settings: Settings, sources: list[dict[str, Any]], products: list[Any], whose: str) -> None:
    """Refuse a simulated schedule that cannot measure what is asked of it."""
    observation, span = settings.observation, settings.observation.span_yr * YEAR
    fitted = []
    wanted = {f"sources.{i}.frequency_hz": source["frequency_hz"] for i, source in enumerate(sources)}
    if set(products) & AT_FREQUENCIES:
        wanted = {"frequencies_hz": max(settings.frequencies_hz)} | wanted
        fitted.append(("frequencies_hz", len(settings.frequencies_hz)))
    if "background" in products:
        wanted["background.frequency_count"] = settings.background.frequency_count / span
        fitted.append(("background.frequency_count", settings.background.frequency_count))
    nyquist = 1 / (2 * observation.cadence_days * DAY)
    for key, frequency in wanted.items():
        if frequency >= nyquist:
            raise InputError(
                f"{key}: {frequency:g} Hz is not below the Nyquist frequency of {whose}, {nyquist:.4g} Hz. "
                "Lower it, or shorten observation.cadence_days."
            )
    for key, count in fitted or [("observation.span_yr", 0)]:
        if epoch_count(observation) <= 3 + 2 * count:
            raise InputError(
                f"{key}: {whose} has {epoch_count(observation)} epochs, too few for a spin-down and {count} "
                "frequencies. "
                "Raise observation.span_yr, or shorten observation.cadence_days."
            )
    if settings.noise.ecorr_ns and len(observation.radio_frequencies_mhz) < 2:
        raise InputError(
            "noise.ecorr_ns correlates the TOAs of one epoch. List two or more observation.radio_frequencies_mhz."
        )
