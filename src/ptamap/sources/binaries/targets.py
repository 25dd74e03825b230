"""The search for a binary in each of some known galaxies."""

import functools
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import log_expit
from threadpoolctl import threadpool_limits

from ptamap.errors import SERIOUS, listing, warn
from ptamap.likelihood.eigenmodes import log_mean
from ptamap.likelihood.false_alarms import log_probability_of_any, log_single_trial
from ptamap.likelihood.series import NodeSeries
from ptamap.noise.fitted_array import FittedArray
from ptamap.progress import counted
from ptamap.response.binary_waveform import chirp_mass_at
from ptamap.response.directions import angles, separation, unit_vectors
from ptamap.seeds import stream
from ptamap.sources.binaries.candidates import BinarySearch
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.hidden import HiddenBinaryTest
from ptamap.sources.binaries.likelihood import BinaryLikelihood
from ptamap.sources.binaries.limits import LEVEL
from ptamap.sources.binaries.linking import describe_orbit, link
from ptamap.sources.binaries.posterior import BinaryPosterior, is_rough
from ptamap.sources.binaries.priors import BinaryPrior, DistancePrior, Host, heaviest_mass, orbit_of
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.rivals import rival_in_words, strongest_rival
from ptamap.sources.binaries.scan import LOWEST_START, Band, Scan, band_of
from ptamap.sources.binaries.search import Found, search_in_turn, without
from ptamap.sources.binaries.start import check_searchable, search_start
from ptamap.sources.binaries.tempering import TemperedSMC
from ptamap.sources.binaries.tilt import TiltedPrior

# Each target is sampled in this many draws of the noise, with so many sweeps at each step, and final sweeps.
_NOISES = 5
_SWEEPS = 1
_FINAL_SWEEPS = 4
# The trials in each draw times the targets and the pulsars; and the fewest and the most trials.
_WORK = 250_000
_FEWEST_TRIALS, _MOST_TRIALS = 36, 240
# A likelihood costs as much to set up as to use once, so each reaches up to one of these harmonics if that is enough.
_SHARED_HARMONICS = (2, 3, 4, 6, 8, 11, 14, 18, 22, 26, 30)
# The sampled prior turns from log-uniform to uniform in h₀ at this many errors of the strain.
_TURNING = 0.1
# A target with a higher ln B, or with an Earth term less probable than this, is sampled jointly with the noise.
_NOTABLE = 1.5
_NOTABLE_CHANCE = 2e-3
# So is one that the `HiddenBinaryTest` suspects. Its pilot runs grow with the trials, from one for the fewest.
# A target with ln B > 0 gets so many more.
_FURTHER_PILOT_RUNS = 3
# What ln B of a faint binary loses, on average, if it is not sampled jointly. Its stated error includes this.
_LOST_IN_FITTED_NOISE = 0.6
# A target stands out if noise does as well at any of them with less than this probability.
STANDS_OUT = 0.01
# Its evidence is put down to another source if ln B of a binary anywhere is higher by this. A true host fares so with a
# chance under e⁻³.
_BETTER_ELSEWHERE = 3.0
# Up to so many binaries of a blind search are taken out of the data, for each galaxy that lies beyond so many of their
# 90% radii. In the thinnest of Gaussian regions, that is 4σ.
_BLIND = 3
_HOST_RADII = 2.5
# A known frequency is a band of this relative width.
_NARROW = 1e-6
# What `_row` measures.
_COLUMNS = (
    *("log_bayes_factor", "log_bayes_factor_error", "statistic", "log_earth_term_chance", "strain_limit"),
    *("chirp_mass_limit_msun", "rest_frame_chirp_mass_limit_msun", "merges_soon", "binaries_subtracted"),
)


class _Measured(NamedTuple):
    """One target's evidence, and draws of its binary with their weights under a prior that is uniform in h₀.

    Attributes:
        posterior: that of the binary together with the noise, if that was sampled.
    """

    log_bayes_factor: float
    error: float
    binaries: np.ndarray
    log_weights: np.ndarray
    posterior: BinaryPosterior | None = None


def _log_chance(scan: Scan) -> float:
    """ln of the probability that noise exceeds the highest 2𝓕 at one galaxy."""
    return log_probability_of_any(log_single_trial(float(scan.values.max()), 4), scan.frequencies.size)


class _TargetSearch:
    """What all targets share that are sought in the same data."""

    def __init__(self, series: NodeSeries, noise: RedPosterior, count: int) -> None:
        self.series, self.noise = series, noise
        self._trials = int(np.clip(_WORK / count / len(series.data), _FEWEST_TRIALS, _MOST_TRIALS))
        self._typical = whiten_series(series, noise.typical(series))
        self.mean = whiten_series(series, noise.mean(series))
        self._noises = [whiten_series(series, spectra) for spectra in noise.spectra(series, _NOISES)]
        self._distances = DistancePrior(series.catalogue)
        self._hidden = HiddenBinaryTest(series, noise)
        self._likelihoods: dict[int, list[BinaryLikelihood]] = {}
        self._anywhere: dict[bytes, float] = {}

    def _likelihoods_to(self, highest_hz: float) -> list[BinaryLikelihood]:
        """The likelihood in each draw of the noise. Targets of similar frequencies share these."""
        needed = int(np.ceil(highest_hz * self.series.span_s))
        harmonic = next((x for x in _SHARED_HARMONICS if needed <= x <= self.series.frequencies.size), needed)
        if harmonic not in self._likelihoods:
            highest_hz = harmonic / self.series.span_s
            self._likelihoods[harmonic] = [BinaryLikelihood(noise, highest_hz) for noise in self._noises]
        return self._likelihoods[harmonic]

    def in_fitted_noise(self, prior: BinaryPrior, scan: Scan, rng: np.random.Generator) -> _Measured:
        """A binary in draws of the noise without it. Each draw counts by its evidence, which marginalises the noise.

        With x the strain over its turning point, the prior that is sampled is the log-uniform one times 1 + x. That
        serves the Bayes factor with the weights 1 / (1 + x), and the limit with x / (1 + x).
        """

        def log_x(binaries: np.ndarray) -> np.ndarray:
            orbit = orbit_of(binaries)
            return np.log(orbit.strain / _TURNING / np.interp(orbit.frequency_hz, scan.frequencies, scan.strain_error))

        start = TiltedPrior(np.median(scan.strain_error) * np.sqrt(max(scan.values.max(), 4)), prior_fraction=0.3)
        factors, draws, log_weights = [], [], []
        for likelihood in self._likelihoods_to(prior.highest_hz):
            sampler = TemperedSMC(
                likelihood, self._distances, prior, start, self._trials, rng, lambda x: -log_expit(-log_x(x))
            )
            sampler.run(_SWEEPS)
            draws.append(np.hstack([sampler.sweep().binaries for _ in range(_FINAL_SWEEPS)]))
            factors.append(sampler.log_evidence + log_mean(log_expit(-log_x(draws[-1]))))
            log_weights.append(sampler.log_evidence + log_expit(log_x(draws[-1])))
        mean = float(log_mean(np.array(factors)))
        error = np.std(np.exp(np.subtract(factors, mean)), ddof=1) / np.sqrt(len(factors))
        return _Measured(
            mean, float(np.hypot(error, _LOST_IN_FITTED_NOISE)), np.hstack(draws), np.concatenate(log_weights)
        )

    def jointly(self, band: Band, host: Host, rng: np.random.Generator) -> _Measured:
        """A binary that may be strong enough to have changed the noise fit, as the blind search would measure it."""
        evidence, posterior, _ = BinarySearch(band, rng, host=host).measured(self.series, self.noise)
        binaries = posterior.draws.binaries
        return _Measured(
            evidence.log_bayes_factor, evidence.error, binaries, np.log(orbit_of(binaries).strain), posterior
        )

    def measured(self, band: Band, host: Host, rng: np.random.Generator) -> _Measured:
        """One target: in the fitted noise if nothing hints at a binary, and else jointly."""
        scan = Scan(self._typical, band.frequencies, host)
        prior = BinaryPrior(np.log(band.edges), np.ones(band.frequencies.size, bool), self.series.span_s, host=host)
        quick = self.in_fitted_noise(prior, scan, rng) if _log_chance(scan) > np.log(_NOTABLE_CHANCE) else None
        if quick and quick.log_bayes_factor < _NOTABLE:
            pilot_runs = self._trials // _FEWEST_TRIALS + _FURTHER_PILOT_RUNS * (quick.log_bayes_factor > 0)
            if not self._hidden.suspects(band, host, scan, pilot_runs, rng):
                return quick
        joint = self.jointly(band, host, rng)
        if joint.log_bayes_factor > 0:
            return joint
        # There is no binary after all, and then the joint search ends with too few draws near the limit.
        quick = quick or self.in_fitted_noise(prior, scan, rng)
        return quick._replace(log_bayes_factor=joint.log_bayes_factor, error=joint.error)

    def anywhere(self, band: Band, seed: int) -> float:
        """ln B of a binary in this band, in any direction and at any distance."""
        key = band.edges.tobytes()
        if key not in self._anywhere:
            search = BinarySearch(band, stream(seed, "anywhere", key))
            self._anywhere[key] = search.log_bayes_factor(self.series, self.noise)
        return self._anywhere[key]


def _limit(values: np.ndarray, log_weights: np.ndarray) -> float:
    return float(np.quantile(values, LEVEL, weights=np.exp(log_weights - log_weights.max()), method="inverted_cdf"))


def _host(target: xr.Dataset) -> Host:
    return Host(np.radians(float(target.ra_deg)), np.sin(np.radians(float(target.dec_deg))), float(target.distance_mpc))


def _row(search: _TargetSearch, found: _Measured, target: xr.Dataset, band: Band) -> dict[str, float]:
    """All that is reported of one target's measurement."""
    host = _host(target)
    scan, span = Scan(search.mean, band.frequencies, host), search.series.span_s
    orbit = orbit_of(found.binaries)
    mass = chirp_mass_at(host.distance_mpc, orbit.frequency_hz, orbit.strain)
    mass_limit = _limit(mass, found.log_weights)
    too_heavy = _limit(mass / heaviest_mass(orbit.frequency_hz, span), found.log_weights) > 1
    return {
        "log_bayes_factor": found.log_bayes_factor,
        "log_bayes_factor_error": found.error,
        "statistic": float(scan.values.max()),
        "log_earth_term_chance": _log_chance(scan),
        "strain_limit": _limit(orbit.strain, found.log_weights),
        "chirp_mass_limit_msun": mass_limit,
        "rest_frame_chirp_mass_limit_msun": mass_limit / (1 + float(target.redshift)),
        "merges_soon": too_heavy,
    }


def _bands(targets: xr.Dataset, harmonics_hz: np.ndarray, whole: Band) -> list[Band | None]:
    """Each target's own frequency, or else the whole band. One that the data do not reach gets None, and a warning."""
    frequencies, (low, high) = targets.frequency_hz.values, (LOWEST_START * harmonics_hz[0], 1.005 * harmonics_hz[-1])
    outside = (frequencies < low) | (frequencies > high)
    if outside.any():
        warn(
            f"These data reach from {low:.3g} to {harmonics_hz[-1]:.3g} Hz, so there is no result for "
            f"{listing(targets.target.values[outside], most=10)}. From TOAs, the band rises to as much as 150/span."
        )
    own = (whole if np.isnan(f) else Band(f * (1 + _NARROW * np.array([-0.5, 0.5]))) for f in frequencies)
    return [None if lost else band for lost, band in zip(outside, own, strict=True)]


def _with_chances(found: xr.Dataset) -> xr.Dataset:
    """Add the probability that noise alone does as well at any of the targets that were searched.

    It is twice the smaller of two: that of the Earth term, and the number of targets over B. The second is a bound,
    since noise exceeds a Bayes factor B with a probability under 1/B.
    """
    factors, count = found.log_bayes_factor.values, max(int(found.log_bayes_factor.count()), 1)
    of_earth_term = np.array(
        [log_probability_of_any(x, count) if np.isfinite(x) else x for x in found.log_earth_term_chance.values]
    )
    chance = np.exp(np.minimum(0, np.log(2) + np.minimum(of_earth_term, np.log(count) - factors)))
    found = found.drop_vars("log_earth_term_chance").assign(false_alarm_probability=("target", chance))
    return found.assign(chance_of_largest=chance[np.nan_to_num(factors, nan=-np.inf).argmax()])


def _detected_anywhere(series: NodeSeries, noise: RedPosterior, band: Band, seed: int) -> list[Found]:
    """The binaries of a blind search, which is made only if its scan alone finds something."""
    rng = stream(seed, "blind search before the targets")
    if Scan(whiten_series(series, noise.mean(series)), band.frequencies).log_false_alarm(rng) > np.log(STANDS_OUT):
        return []
    return [one for one in search_in_turn(BinarySearch(band, rng), series, noise, _BLIND, STANDS_OUT) if one.detected]


def _may_lie_in(binary: Found, target: xr.Dataset, band: Band, span_s: float) -> bool:
    """Whether a binary of the blind search could be this target's own."""
    orbit = orbit_of(binary.candidate.posterior.draws.binaries)
    draws = unit_vectors(orbit.theta, orbit.phi)
    centre, galaxy = (
        draws[np.argmax(draws @ draws.mean(axis=0))],
        unit_vectors(*angles(target.ra_deg.values, target.dec_deg.values)),
    )
    low, high = np.quantile(orbit.frequency_hz, [0, 1]) + np.array([-0.5, 0.5]) / span_s
    near = separation(galaxy, centre) < _HOST_RADII * np.quantile(separation(draws, centre), 0.9)
    return bool(near and low < band.edges[-1] and band.edges[0] < high)


def _verdict(search: _TargetSearch, found: _Measured, band: Band, seed: int) -> tuple[str, float]:
    """Of a target that stands out: any rival that fits better, and else ln B of a binary anywhere in the sky."""
    beside = found.posterior.noise if found.posterior else search.noise
    rival = strongest_rival(search.series, search.noise, beside, band, stream(seed, "rival"))
    return (
        (rival.name, np.nan) if rival.log_bayes_factor >= found.log_bayes_factor else ("", search.anywhere(band, seed))
    )


def _with_verdicts(found: xr.Dataset, verdicts: dict[int, tuple[str, float]]) -> xr.Dataset:
    """Add which targets are detected. One strong binary raises ln B at galaxies far from it, and so does a rival."""
    rivals, anywhere = zip(
        *(verdicts.get(number, ("", np.nan)) for number in range(found.sizes["target"])), strict=True
    )
    found = found.assign(
        rival=("target", np.array(rivals, object)), log_bayes_factor_anywhere=("target", list(anywhere))
    )
    found["fits_better_elsewhere"] = found.log_bayes_factor_anywhere > found.log_bayes_factor + _BETTER_ELSEWHERE
    found["detected"] = found.log_bayes_factor_anywhere.notnull() & ~found.fits_better_elsewhere
    reasons = {rival_in_words(name): found.rival == name for name in dict.fromkeys(rivals) if name}
    reasons["a binary in another direction or at another distance. The blind search locates it"] = (
        found.fits_better_elsewhere
    )
    for reason, beaten in ((reason, beaten) for reason, beaten in reasons.items() if beaten.any()):
        warn(
            f"{SERIOUS}The evidence at {listing(found.target.values[beaten], most=10)} is better explained by {reason}."
        )
    return found


def _linked(found: _Measured | None, catalogue: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """A detected target's orbit with the pulsars' phases tied to their distances."""
    return xr.Dataset(
        describe_orbit(link(found.posterior.draws, catalogue, rng) if found and found.posterior else None, rng)
    )


@threadpool_limits.wrap(1)
def search_at_targets(
    array: FittedArray, targets: xr.Dataset, seed: int, band_hz: tuple[float | None, float | None]
) -> xr.Dataset:
    """`search_targets`, for data that are tied to their noise and a table that is read already."""
    check_searchable(array.compressed)
    whole, (series, noise) = band_of(array.frequencies, *band_hz), search_start(array, seed)
    bands, binaries = _bands(targets, array.frequencies, whole), _detected_anywhere(series, noise, whole, seed)

    @functools.cache
    def search_without(numbers: tuple[int, ...]) -> _TargetSearch:
        left = without(series, [binaries[number] for number in numbers])
        beside = RedPosterior.of(array.refit(left, stream(seed, "subtracted", *numbers))) if numbers else noise
        return _TargetSearch(left, beside, targets.sizes["target"])

    rows, measured = {}, {}
    for number, band in enumerate(counted(bands, len(bands), "Targets")):
        if band:
            target = targets.isel(target=number)
            elsewhere = tuple(i for i, one in enumerate(binaries) if not _may_lie_in(one, target, band, series.span_s))
            search = search_without(elsewhere)
            own = search.measured(band, _host(target), stream(seed, "target", target.target.item()))
            rows[number] = _row(search, own, target, band) | {"binaries_subtracted": len(elsewhere)}
            measured[number] = search, own, band
    columns = {name: [rows.get(number, {}).get(name, np.nan) for number in range(len(bands))] for name in _COLUMNS}
    found = targets.assign({name: ("target", values) for name, values in columns.items()})
    found["merges_soon"] = found.merges_soon == 1
    found["chirp_mass_is_redshifted"] = ("target", np.ones(len(bands), bool))
    if found.merges_soon.any():
        warn(
            f"At the limit on its mass, the binary of {listing(found.target.values[found.merges_soon], most=10)} would "
            "merge within a few spans. It got the waveform of the heaviest that lasts, so that limit is rough."
        )
    if any(rough := list(map(is_rough, found.log_bayes_factor.values, found.log_bayes_factor_error.values))):
        warn(f"ln B of {listing(found.target.values[rough], most=10)} is still rough. Quote it with its error.")
    found = _with_chances(found)
    standing_out = np.flatnonzero(found.false_alarm_probability.values < STANDS_OUT).tolist()
    found = _with_verdicts(found, {number: _verdict(*measured[number], seed) for number in standing_out})
    detected = (measured[number][1] if is_so else None for number, is_so in enumerate(found.detected.values))
    found = found.merge(xr.concat([_linked(one, series.catalogue, stream(seed, "link")) for one in detected], "target"))
    return found.assign_attrs(epoch_mjd=series.epoch_mjd, span_s=series.span_s, band_hz=whole.edges[[0, -1]])
