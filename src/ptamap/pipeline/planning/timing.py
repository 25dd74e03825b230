"""The derived settings and the costs of workflow/rules/timing.smk."""

from typing import Any

from ptamap.pipeline.config import user_files
from ptamap.pipeline.config.arrays import epoch_count
from ptamap.pipeline.config.scope import Scope
from ptamap.pipeline.planning.calls import Keys
from ptamap.pipeline.planning.costs import Cost, limited
from ptamap.units import DAY

_SECONDS_A_PULSAR = {"builtin": 1e-4, "tempo2": 0.04, "pint": 0.8}


def has_mock_pulsars(scope: Scope) -> bool:
    """Whether an array's pulsars are drawn from a population, and not read from files."""
    return scope.pulsars.is_simulated and not scope.pulsars.catalogue


def is_simulated(scope: Scope) -> bool:
    """Whether an array's TOAs are simulated."""
    return scope.pulsars.is_simulated


def holds_no_toas(scope: Scope) -> bool:
    """Whether an array's `timing` is a file of compressed data, or it combines other arrays."""
    if scope.pulsars.combine:
        return True
    if scope.awaits_download:
        return str(scope.pulsars.timing).endswith(".nc")
    return bool(scope.pulsars.timing and user_files.holds_no_toas(scope.pulsars.timing))


def engine(scope: Scope) -> str:
    """The key `engine`, with `auto` decided."""
    return scope.engine


def clock_dir(scope: Scope) -> str | list[str] | None:
    """The key `clock_dir`, for the data that need clocks: par and tim files."""
    return scope.settings.clock_dir if scope.pulsars.timing and scope.engine != "none" else None


def injected_sources(scope: Scope) -> list[dict[str, Any]]:
    """The key `sources`, with the first of `frequencies_hz` for each source that names no frequency."""
    return scope.array.sources()


def under_one_sky(scope: Scope) -> list[Scope]:
    """The mock arrays, this one among them, for which its signals are drawn together. None if it is the only one."""
    mocks = [one for one in scope.relatives() if is_simulated(one)]
    return mocks if len(mocks) > 1 and is_simulated(scope) and scope.array.has_signals else []


def _dates_s(*mocks: Scope) -> tuple[float, float]:
    """The middle of the span of these mock arrays, to a day, and its length."""
    from ptamap.simulate.observations import observing_times

    schedules = [one.settings.observation for one in mocks]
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
        "nyquist_hz": 1 / (2 * min(one.settings.observation.cadence_days for one in mocks) * DAY),
    }


def sources_at_own_epoch(scope: Scope) -> list[dict[str, Any]]:
    """The injected sources as the array's analysis finds them: at the middle of its own span, not of a shared one."""
    if not (mocks := under_one_sky(scope)):
        return scope.array.sources()
    from ptamap.simulate.injection import source_after

    return [source_after(source, _dates_s(scope)[0] - _dates_s(*mocks)[0]) for source in scope.array.sources()]


def check_files(scope: Scope) -> None:
    """Refuse an array whose pulsars, timing data, noise or clocks are not where its keys say."""
    whose = f"arrays.{scope.name}."
    user_files.files_named_in(
        Keys("catalogue", "timing", "par_dir", "noise_file", "injected_background").settings(scope), whose
    )
    user_files.files_named_in(Keys(clock_dir=clock_dir).settings(scope), whose)


def catalogue_cost(scope: Scope) -> Cost:
    return limited(scope, Cost(scope.count * 500), f"The catalogue of {scope.name}", f"arrays.{scope.name}.count")


def toas_cost(scope: Scope) -> Cost:
    """The cost of holding and making an array's TOAs."""
    if scope.pulsars.combine:
        return Cost(2e6 * scope.count, 0.2 * scope.count)
    if scope.pulsars.timing:
        size = sum(path.stat().st_size for path in user_files.timing_data(scope.pulsars.timing))
        return Cost(12 * size, 1e-8 * size) if scope.engine == "none" else Cost(60 * size, 2e-5 * size)
    observation = scope.settings.observation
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
