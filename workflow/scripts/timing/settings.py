"""What follows from the keys of an array's pulsars and signals, the costs of its TOAs, and the checks of both."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ptamap.errors import InputError
from ptamap.units import DAY, YEAR
from workflow.scripts.common.calls import Keys
from workflow.scripts.common.config import user_files
from workflow.scripts.common.config.scope import Scope
from workflow.scripts.common.config.values import LARGEST_STRAIN
from workflow.scripts.common.costs import Cost, limited
from workflow.scripts.common.declarations import Analysis, Files, Product
from workflow.scripts.timing.keys import Observation, TimingKeys

_SECONDS_A_PULSAR = {"builtin": 1e-4, "tempo2": 0.04, "pint": 0.8}


def epoch_count(observation: Observation) -> int:
    """How many epochs a mock pulsar has, to within one."""
    return int(observation.span_yr * YEAR / (observation.cadence_days * DAY)) + 1


def schedule(scope: Scope) -> Observation:
    """A simulation's `observation`, from the earliest first date of its catalogue and at the shortest cadence."""
    pulsars, observation = scope.pulsars, scope.settings.observation
    if not (pulsars.catalogue and pulsars.is_simulated):
        return observation
    from ptamap.io.catalogue import read_catalogue
    from ptamap.simulate.observations import array_schedule

    if (key := str((pulsars.catalogue, pulsars.exclude, pulsars.include))) not in scope.shared:
        with user_files.under_key(scope.key("catalogue")):
            scope.shared[key] = read_catalogue(pulsars.catalogue, pulsars.exclude, pulsars.include)
    return observation.model_copy(update=array_schedule(scope.shared[key], observation.model_dump()))


def has_mock_pulsars(scope: Scope) -> bool:
    """Whether an array's pulsars are drawn from a population, and not read from files."""
    return scope.pulsars.is_simulated and not scope.pulsars.catalogue


def holds_no_toas(scope: Scope) -> bool:
    """Whether an array's `timing` is a file of compressed data, or it combines other arrays."""
    if scope.pulsars.combine:
        return True
    if scope.awaits_download:
        return str(scope.pulsars.timing).endswith(".nc")
    return bool(scope.pulsars.timing and user_files.holds_no_toas(scope.pulsars.timing))


def clock_dir(scope: Scope) -> str | list[str] | None:
    """The key `clock_dir`, for the data that need clocks: par and tim files."""
    return scope.settings.clock_dir if scope.pulsars.timing and scope.engine != "none" else None


def under_one_sky(scope: Scope) -> list[Scope]:
    """The mock arrays, this one among them, for which its signals are drawn together. None if it is the only one."""
    mocks = [one for one in scope.relatives() if one.pulsars.is_simulated]
    return mocks if len(mocks) > 1 and scope.pulsars.is_simulated and scope.array.has_signals else []


def _dates_s(*mocks: Scope) -> tuple[float, float]:
    """The middle of the span of these mock arrays, to a day, and its length."""
    from ptamap.simulate.observations import observing_times

    schedules = list(map(schedule, mocks))
    times = [observing_times(one.span_yr, one.cadence_days, one.start_mjd) for one in schedules]
    first, last = min(float(own[0]) for own in times), max(float(own[-1]) for own in times)
    return round((first + last) / 2 / DAY) * DAY, last - first


def shared_sky(scope: Scope) -> dict[str, Any] | None:
    """What the arrays `under_one_sky` must agree on to draw the same signals."""
    if not (mocks := under_one_sky(scope)):
        return None
    middle, span = _dates_s(*mocks)
    return {
        "arrays": [one.name for one in mocks],
        "seed": [scope.config.seed, mocks[0].name, "shared sky"],
        "epoch_mjd": middle / DAY,
        "span_s": span,
        "shortest_span_s": min(_dates_s(one)[1] for one in mocks),
        "nyquist_hz": 1 / (2 * min(schedule(one).cadence_days for one in mocks) * DAY),
    }


def sources_at_own_epoch(scope: Scope) -> list[dict[str, Any]]:
    """The injected sources as the array's analysis finds them: at the middle of its own span, not of a shared one."""
    if not (mocks := under_one_sky(scope)):
        return scope.sources
    from ptamap.simulate.injection import source_after

    return [source_after(source, _dates_s(scope)[0] - _dates_s(*mocks)[0]) for source in scope.sources]


def catalogue_cost(scope: Scope) -> Cost:
    return limited(scope, Cost(scope.count * 500), f"The catalogue of {scope.name}", f"arrays.{scope.name}.count")


def toas_cost(scope: Scope) -> Cost:
    """The cost of holding and making an array's TOAs."""
    if scope.pulsars.combine:
        return Cost(2e6 * scope.count, 0.2 * scope.count)
    if scope.pulsars.timing:
        size = sum(path.stat().st_size for path in user_files.timing_data(scope.pulsars.timing))
        return Cost(12 * size, 1e-8 * size) if scope.engine == "none" else Cost(60 * size, 2e-5 * size)
    observation = schedule(scope)
    toas = epoch_count(observation) * len(observation.radio_frequencies_mhz)
    memory = scope.count * (3000 + 120 * toas) + toas * (20_000 if scope.settings.injected_background else 2000)
    return Cost(memory, scope.count * _SECONDS_A_PULSAR[scope.engine] * (1 + toas / 300))


def residuals_cost(scope: Scope) -> Cost:
    toas, sky = toas_cost(scope), scope.settings.injected_background
    shared, count = shared_sky(scope), sum(one.count for one in under_one_sky(scope)) or scope.count
    stretch = shared["span_s"] / shared["shortest_span_s"] if shared else 1
    waves = (sky.harmonics * stretch * 3 + 40) * 12 * sky.nside**2 if sky else 0
    sky_memory = 80 * waves + 3e5 * sky.nside**2 if sky else 0
    external = scope.engine in ("tempo2", "pint")
    cost = Cost(toas.memory + sky_memory + 1e9 * external, toas.seconds + waves * count * 2e-8, 1 + external)
    if sky and sky_memory > toas.memory:
        cure = f"injected_background.{'harmonics' if sky.harmonics > 100 * sky.nside**2 else 'nside'}"
    elif scope.pulsars.timing:
        cure = f"the number of TOAs in arrays.{scope.name}.timing"
    else:
        cure = f"arrays.{scope.name}.count, or the number of TOAs that `observation` gives"
    return limited(scope, cost, f"The residuals of {scope.name}", cure)


def amplitudes_cost(scope: Scope) -> Cost:
    """The cost of any pass through an array's TOAs."""
    memory = toas_cost(scope).memory
    return Cost(2e8 + memory, scope.count * 2e-4 + memory * 2e-8)


def check_schedule(observation: Observation, whose: str, wanted_hz: dict[str, float], key: str, count: int) -> None:
    """Refuse a simulated schedule that cannot measure the frequencies of these keys, or `count` of them at once."""
    nyquist, epochs = 1 / (2 * observation.cadence_days * DAY), epoch_count(observation)
    for name, frequency in wanted_hz.items():
        if frequency >= nyquist:
            raise InputError(
                f"{name}: {frequency:g} Hz is not below the Nyquist frequency of {whose}, {nyquist:.4g} Hz. "
                "Lower it, or shorten observation.cadence_days."
            )
    if epochs <= 3 + 2 * count:
        raise InputError(
            f"{key}: {whose} has {epochs} epochs, too few for a spin-down and {count} frequencies. "
            "Raise observation.span_yr, or shorten observation.cadence_days."
        )


def _check_simulation(array: Scope) -> None:
    settings, fitted = array.settings, array.settings.frequencies_hz if "amplitudes" in array.array.rests_on else []
    wanted = {"frequencies_hz": max(fitted, default=0)}
    wanted |= {f"sources.{number}.frequency_hz": source["frequency_hz"] for number, source in enumerate(array.sources)}
    key = "frequencies_hz" if fitted else "observation.span_yr"
    check_schedule(schedule(array), f"array {array.name}", wanted, key, len(fitted))
    if settings.noise.ecorr_ns and len(settings.observation.radio_frequencies_mhz) < 2:
        raise InputError(
            "noise.ecorr_ns correlates the TOAs of one epoch. List two or more observation.radio_frequencies_mhz."
        )


def _check_compressed(array: Scope) -> None:
    lacking = f"{array.pulsars.timing or 'a combination'} is compressed, and holds no TOAs"
    if "amplitudes" in array.array.rests_on:
        raise InputError(
            f"arrays.{array.name}.products: {lacking} for maps, placement or sources. Choose other products, or give "
            "the release's own files."
        )
    if array.array.has_signals and not array.pulsars.combine:
        raise InputError(f"arrays.{array.name}: {lacking} to add signals to. Remove `sources` and `injected_` keys.")


def span_s(array: Scope) -> float | None:
    """Roughly the span of an array's data, if that can be told before they are read."""
    if array.pulsars.is_simulated:
        return array.settings.observation.span_yr * YEAR
    if not array.pulsars.timing or array.pulsars.exclude_backends or array.pulsars.first_mjd or array.pulsars.last_mjd:
        return None
    from ptamap.io.spans import rough_span_s

    if ("span", array.pulsars.timing) not in array.shared:
        array.shared["span", array.pulsars.timing] = rough_span_s(Path(array.pulsars.timing).expanduser())
    return array.shared["span", array.pulsars.timing]


def _check_binaries(array: Scope) -> None:
    """Refuse a binary that is impossibly near, or that merges during the observations."""
    for number, source in enumerate(array.sources):
        if not (mass := source["chirp_mass_msun"]):
            continue
        from ptamap.response.binary_waveform import strain_at, time_to_merger

        key, frequency = array.key(f"sources.{number}"), source["frequency_hz"]
        if source["distance_mpc"] and (strain := strain_at(source["distance_mpc"], frequency, mass)) >= LARGEST_STRAIN:
            raise InputError(f"{key}.distance_mpc: so near, the binary has a strain of {strain:.2g}. Give it in Mpc.")
        if (merger := float(time_to_merger(frequency, mass))) < 0.97 * (span_s(array) or math.nan) / 2:
            raise InputError(
                f"{key}.chirp_mass_msun: at {frequency:g} Hz the binary merges {merger / YEAR:.2g} yr after the middle "
                "of the span, before the last TOA. Lower its mass or its frequency."
            )


def check(array: Scope) -> None:
    """Refuse files that are not where the keys say, an array that is too large, and signals that it cannot hold."""
    paths = Keys("catalogue", "timing", "par_dir", "noise_file", "injected_background").settings(array)
    user_files.files_named_in(paths, f"arrays.{array.name}.")
    if array.pulsars.is_simulated:
        _check_simulation(array)
    catalogue_cost(array)
    residuals_cost(array)
    if holds_no_toas(array):
        _check_compressed(array)
    _check_binaries(array)


def check_files(array: Scope) -> None:
    """Open an array's noise files, INCLUDEs, clock files and distances. Only then are their readers imported."""
    if array.pulsars.timing:
        from workflow.scripts.timing.file_checks import check_timing_files

        check_timing_files(array, holds_no_toas(array))


def remarks(array: Scope) -> Iterator[str]:
    """Warn of sources that are not mapped or were not meant, and of a forecast that is too good near 1/yr."""
    settings, where, has_background = array.settings, f"arrays.{array.name}", "harmonics" in array.array.rests_on
    fitted = settings.frequencies_hz if "amplitudes" in array.array.rests_on else []
    for frequency in dict.fromkeys(source["frequency_hz"] for source in array.sources):
        if fitted and frequency not in fitted and not has_background:
            yield f"{where} has a source at {frequency:g} Hz, which is not in frequencies_hz, so it is not mapped."
    inherits_sources = array.sources and "sources" not in array.array.own_keys
    if inherits_sources and (settings.injected_background or settings.injected_errors or has_background):
        yield (
            f"{where} is also given the top-level point sources, which can be far stronger than a background and are "
            "then measured as one. Set `sources: []` in its entry, or list there those that you want."
        )
    if array.pulsars.is_simulated and not settings.observation.astrometry:
        resolution = 1 / (settings.observation.span_yr * YEAR)
        highest = settings.background.frequency_count * resolution if has_background else 0
        near = any(abs(f - turns / YEAR) < resolution for f in fitted for turns in (1, 2))
        if near or highest > 1 / YEAR - resolution:
            yield (
                f"{where} is analysed near 1/yr or 2/yr, where fitting position and parallax costs real pulsars most "
                "of their sensitivity. Set observation.astrometry: true to fit them in the mock pulsars too."
            )


ANALYSIS = Analysis(
    keys=TimingKeys,
    products={"partim": Product([Files("partim")], rests_on="residuals")},
    check=check,
    check_files=check_files,
    remarks=remarks,
)
