"""The blind search for evolving binaries."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ptamap.errors import SERIOUS, InputError, listing, warn
from ptamap.likelihood.false_alarms import significance_sigma
from ptamap.likelihood.series import NodeSeries
from ptamap.noise.fitted_array import FittedArray
from ptamap.response.maps import pixel_angles
from ptamap.seeds import stream
from ptamap.sources.binaries.candidates import BinarySearch, Candidate
from ptamap.sources.binaries.covariance import whiten_series
from ptamap.sources.binaries.joint_fit import with_joint_fit
from ptamap.sources.binaries.limits import strain_limits
from ptamap.sources.binaries.linking import describe_orbit, describe_position, link
from ptamap.sources.binaries.posterior import BinaryPosterior, is_rough
from ptamap.sources.binaries.pulsar_distances import describe_distances
from ptamap.sources.binaries.red_noise import RedPosterior
from ptamap.sources.binaries.rivals import Rival, rival_in_words, strongest_rival
from ptamap.sources.binaries.scan import Scan, band_of, sky_patterns
from ptamap.sources.binaries.start import check_searchable, search_start, with_noise
from ptamap.sources.binaries.summary import describe
from ptamap.sources.localisation import stacked

# The limits: their pixels and frequencies, the draws of the noise, and their chains' sweeps times the pulsars.
_LIMIT_NSIDE = 4
_LIMITS_A_DECADE = 15
_LIMIT_NOISES = 8
_LIMIT_WORK = 5000
# A detected binary bears on the limits at the frequency of any pulsar term with this share of its squared S/N.
_TELLING_SHARE = 0.03


class Found(NamedTuple):
    """A candidate, and if it is significant, its likeliest rival."""

    candidate: Candidate
    rival: Rival | None

    @property
    def is_beaten(self) -> bool:
        """Whether it is significant, but its rival fits better."""
        return self.rival is not None and self.rival.log_bayes_factor >= self.candidate.log_bayes_factor

    @property
    def detected(self) -> bool:
        """Whether it is significant, and beats its rival."""
        return self.rival is not None and not self.is_beaten

    @property
    def explanation(self) -> Rival | BinaryPosterior:
        """The better of the two."""
        return self.rival if self.rival and self.is_beaten else self.candidate.posterior


def without(series: NodeSeries, found: list[Found]) -> NodeSeries:
    """The data with the signals of these candidates taken out."""
    for one in found:
        series = series.minus(one.explanation.residuals_s)
    return series


def search_in_turn(
    search: BinarySearch, series: NodeSeries, noise: RedPosterior, count: int, false_alarm: float
) -> list[Found]:
    """Up to `count` candidates, each in what the others leave, ending with the first that fails the threshold."""
    found: list[Found] = []
    while len(found) < count:
        left = without(series, found)
        candidate = search.strongest(left, noise)
        if candidate.log_false_alarm >= np.log(false_alarm):
            return [*found, Found(candidate, None)]
        found.append(Found(candidate, strongest_rival(left, noise, candidate.posterior.noise, search.band, search.rng)))
        noise = found[-1].explanation.noise
        # The earlier ones were measured with this one as noise. This one then profits from their better fit.
        for i in (i for i, one in enumerate(found) if one.detected and len(found) > 1):
            again = search.revisited(without(series, found[:i] + found[i + 1 :]), noise, found[i].candidate)
            found[i], noise = found[i]._replace(candidate=again), again.posterior.noise
    return found


def _linked(found: Found, where: str, rng: np.random.Generator) -> xr.Dataset:
    """All that is reported of a candidate with its pulsars' phases tied to their distances."""
    draws, catalogue = found.candidate.posterior.draws, found.candidate.problem.series.catalogue
    tied = link(draws, catalogue, rng) if found.detected else None
    row = xr.Dataset(describe_orbit(tied, rng) | describe_position(tied, rng) | describe_distances(tied, draws, rng))
    if (wrong := catalogue.pulsar.values[row.pulsar_linked_wrong_probability.values > 0.5]).size:
        warn(f"{where} is linked without {listing(wrong)}, whose phase contradicts the stated distance. Check that.")
    return row


def _row(search: BinarySearch, found: Found, false_alarm: float) -> xr.Dataset:
    """All that is reported of one candidate, including whether it survives without its strongest pulsar."""
    candidate = found.candidate
    catalogue = candidate.problem.series.catalogue
    pulsar = int(candidate.posterior.log_ratios.argmax())
    name = str(catalogue.pulsar.values[pulsar])
    of_others = np.exp(search.log_false_alarm_without(pulsar, candidate, np.log(false_alarm)))
    row = describe(candidate, catalogue)
    where = f"The candidate at {1e9 * float(row.frequency_hz):.3g} nHz"
    if found.rival and found.is_beaten:
        warn(f"{SERIOUS}{where} is better explained by {rival_in_words(found.rival.name)}, so it is not detected.")
    elif found.detected and of_others >= false_alarm:
        warn(f"{SERIOUS}{where} does not survive without {name}: its false-alarm probability is then {of_others:.2g}.")
    if not found.is_beaten and is_rough(candidate.log_bayes_factor, candidate.log_bayes_factor_error):
        warn(
            f"{SERIOUS}{where} has ln B = {candidate.log_bayes_factor:.1f} ± {candidate.log_bayes_factor_error:.1f}, "
            f"which is still rough after {candidate.runs} independent runs. So may its intervals be. Try another seed."
        )
    verdict = {
        "detected": found.detected,
        "rival": found.rival.name if found.rival and found.is_beaten else "",
        "rival_log_bayes_factor": found.rival.log_bayes_factor if found.rival else np.nan,
        "false_alarm_probability": np.exp(candidate.log_false_alarm),
        "significance_sigma": significance_sigma(candidate.log_false_alarm),
        "log_bayes_factor": candidate.log_bayes_factor,
        "log_bayes_factor_error": candidate.log_bayes_factor_error,
        "runs": candidate.runs,
        "statistic": candidate.statistic.max(),
        "peak_frequency_hz": search.band.frequencies[candidate.statistic.argmax()],
        "strongest_pulsar": name,
        "false_alarm_without_strongest": of_others,
        "survives_without_strongest": bool(of_others < false_alarm) and not found.is_beaten,
        "scan_statistic": ("scan_frequency", candidate.statistic),
    }
    return xr.Dataset(verdict).merge(row).merge(_linked(found, where, search.rng))


def _limits(series: NodeSeries, noise: RedPosterior, edges: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
    """The 95% limits on the strain, over the sky and at frequencies across the band with these edges."""
    bounds = np.geomspace(edges[0], edges[-1], 1 + int(np.ceil(_LIMITS_A_DECADE * np.log10(edges[-1] / edges[0]))))
    frequencies = np.sqrt(bounds[1:] * bounds[:-1])
    noises = (whiten_series(series, spectra) for spectra in noise.spectra(series, _LIMIT_NOISES))
    # With many pulsars, none can hide a binary, and the chains mix faster.
    sweeps = int(np.clip(_LIMIT_WORK / len(series.data), 25, 100))
    limits = strain_limits(noises, frequencies, sky_patterns(series, *pixel_angles(_LIMIT_NSIDE)), sweeps, rng)
    variables = {
        "strain_limit": ("limit_frequency", limits.mean(axis=1)),
        "strain_limit_map": (("limit_frequency", "limit_pixel"), limits, {"ordering": "HEALPix RING, ICRS"}),
    }
    return xr.Dataset(variables, {"limit_frequency": ("limit_frequency", frequencies, {"units": "Hz"})})


def _near_binaries(result: xr.Dataset, span_s: float) -> xr.DataArray:
    """Which limits lie within 1.5/span of a detected binary's frequencies. Subtracting it takes noise along there."""
    lowest = result.pulsar_frequency_hz.where(result.pulsar_share > _TELLING_SHARE, result.frequency_hz).min("pulsar")
    frequency, reach = result.limit_frequency, 1.5 / span_s
    return (result.detected & (lowest - reach < frequency) & (frequency < result.frequency_hz + reach)).any("source")


def find_binaries(
    timing: xr.Dataset,
    noise: xr.Dataset | None = None,
    seed: int = 0,
    *,
    count: int = 3,
    false_alarm: float = 0.01,
    band_hz: tuple[float | None, float | None] = (None, None),
    limits: bool = True,
) -> xr.Dataset:
    """Search the whole sky and a band for evolving circular binaries, under red noise and a correlated background.

    Args:
        timing: from `read_timing`, with TOAs or compressed.
        noise: from `fit_noise` on these data, with the white and DM noise that it found. None makes a quick fit
            first. The red noise and the background are sampled again together with each candidate.
        seed: of every random draw.
        count: the most candidates to return. The search ends with the first that fails the threshold.
        false_alarm: the threshold for `detected`, over all directions and frequencies.
        band_hz: the lowest and highest frequency. None stands for 0.5/span, and for 30/span.
        limits: also give 95% upper limits on the strain of any binary that was not detected.

    Returns:
        A dataset on `source`, strongest first, with `detected`, `false_alarm_probability`, `log_bayes_factor`,
        its `_error`, `frequency_hz`, `chirp_mass_msun`, `strain`, `ra_deg`, `dec_deg` and `radius90_arcmin`; and
        `strain_limit` on `limit_frequency`. `rival` names a clock error, an ephemeris error or one pulsar that fits
        better, and then the candidate is not detected. `linked` says that the pulsars' phases could be tied to their
        distances, with `linked_log_bayes_factor` over free phases. Then `linked_ra_deg`, `linked_dec_deg` and
        `linked_radius90_arcmin` give the far sharper position, and otherwise they are NaN.
        docs/reference/outputs.md lists the rest.
    """
    if count != int(count) or count < 1:
        raise InputError(f"count must be a whole number of at least 1; got {count}.")
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must lie between 0 and 1; got {false_alarm}.")
    return search_array(with_noise(timing, noise, seed, band_hz[1]), seed, int(count), false_alarm, band_hz, limits)


@threadpool_limits.wrap(1)
def search_array(
    array: FittedArray,
    seed: int,
    count: int,
    false_alarm: float,
    band_hz: tuple[float | None, float | None],
    limits: bool,
) -> xr.Dataset:
    """`find_binaries`, for data that are tied to their noise already."""
    check_searchable(array.compressed)
    search = BinarySearch(band_of(array.frequencies, *band_hz), stream(seed, "binaries"))
    series, noise = search_start(array, seed)
    found = search_in_turn(search, series, noise, count, false_alarm)

    rows = [_row(search, one, false_alarm).assign(turn=turn) for turn, one in enumerate(found)]
    rows.sort(key=lambda row: (not row.detected, -float(row.snr)))
    result = stacked(rows).assign_coords(
        pulsar=series.catalogue.pulsar, scan_frequency=("scan_frequency", search.band.frequencies, {"units": "Hz"})
    )
    uncorrelated = whiten_series(series, noise.mean(series).uncorrelated())
    result["uncorrelated_statistic"] = (
        "scan_frequency",
        Scan(uncorrelated, search.band.frequencies).values.max(axis=1),
    )
    result = result.assign({f"pulsar_{name}": series.catalogue[name] for name in ("ra_deg", "dec_deg")})
    result = result.assign(
        {f"pulsar_stated_{name}": series.catalogue[name] for name in ("distance_kpc", "distance_err_kpc")}
    )
    if detected := [one for one in found if one.detected]:
        noise = detected[-1].candidate.posterior.noise
        signal = np.sum([one.candidate.posterior.residuals_s for one in detected], axis=0)
        result = with_joint_fit(result, array, series, noise, signal, search.rng)
    if limits:
        result = result.merge(_limits(without(series, detected), noise, search.band.edges, search.rng))
        result["limit_near_binary"] = _near_binaries(result, series.span_s)
    about = {"epoch_mjd": series.epoch_mjd, "span_s": series.span_s, "false_alarm": false_alarm}
    return result.assign_attrs(about, band_hz=search.band.edges[[0, -1]])
