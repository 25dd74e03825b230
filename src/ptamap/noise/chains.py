"""One chain of a noise fit. It depends only on the data, the settings and its number, so chains can run apart."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ptamap.errors import InputError, listing
from ptamap.likelihood.optimal_statistic import optimal_statistic
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import CHROMATIC, PowerLawValues, stated_red_harmonics
from ptamap.noise.convergence import bridge, effective_size
from ptamap.noise.sampler import RIVALS, Sampler
from ptamap.noise.settings import FitSettings, most_pulsars
from ptamap.noise.summary import is_detected
from ptamap.progress import counted
from ptamap.response.common_errors import error_patterns
from ptamap.seeds import stream
from ptamap.timing.outlier_list import outlier_list
from ptamap.timing.pulsars import catalogue_of, pulsar_vectors

# Each process's parameters, as (draws, blocks, parameters).
Draws = dict[str, np.ndarray]

# The two models of a fit, as the prefixes of their variables.
MODELS = (UNCORRELATED, CORRELATED) = ("uncorrelated_", "")
# Sweeps after each of which the proposals are learnt anew.
_WARM_UP = (30, 30, 60, 120)
# Sweeps that are discarded once the correlations are switched on, and those that a brief fit keeps.
_SETTLE = 40
_BRIEF_DRAWS = 100
# Effective draws of each pulsar's parameters that a chain needs, for their R-hat to mean something.
_EACH_PULSAR = 20
# A chain that falls short by this factor begins anew.
_FAR_SHORT = 8
# The effective number of weights below which a Bayes factor is not reported.
LEAST_OVERLAP = 20
# Leaving weaker modes out of a weight changes its logarithm by about 0.01, and saves four fifths of its time.
_LEAST_SHARE = 5e-3


def _draw(sampler: Sampler, count: int, doing: str, chromatic_every: int = 1) -> Draws:
    """The parameters after each of so many sweeps. The costly chromatic processes may skip some sweeps."""
    kept = []
    for sweep in counted(range(count), count, doing):
        sampler.sweep(chromatic=sweep % min(chromatic_every, 3) == 0)
        kept.append(sampler.values())
    return {name: np.array([values[name] for values in kept]) for name in kept[0]}


def _thinned(draws: Draws, thinning: int) -> Draws:
    return {name: x[thinning - 1 :: thinning] for name, x in draws.items()}


def _learn(sampler: Sampler, draws: Draws) -> None:
    for name, proposal in sampler.proposals.items():
        proposal.learn(draws[name])


def _warm_up(sampler: Sampler, doing: str) -> None:
    for count in _WARM_UP:
        _learn(sampler, {name: x[count // 3 :] for name, x in _draw(sampler, count, doing).items()})


def _doubled(sampler: Sampler, draws: Draws, thinning: int, doing: str) -> Draws:
    """As many draws again, at this thinning, and then every second one of them all."""
    more = _thinned(_draw(sampler, thinning * len(draws["common"]), doing, thinning), thinning)
    return {name: np.concatenate([x, more[name]])[1::2] for name, x in draws.items()}


def _shortfall(draws: Draws, settings: FitSettings, wanted: float, own: float) -> float:
    """The factor by which draws fall short of `wanted` effective ones of the common process, or `own` of the rest."""
    common = draws["common"] if settings.gamma is None else draws["common"][..., :1]
    of_pulsars = (x for name, x in draws.items() if name not in ("common", RIVALS))
    least = min(effective_size(x[None]).min() for x in of_pulsars) if own else np.inf
    return max(wanted / effective_size(common[None]).min(), min(own, settings.draws / 4) / least)


def _converge(sampler: Sampler, settings: FitSettings, wanted: float, own: int, doing: str) -> tuple[Draws, int]:
    """Draws, and their thinning, from a chain that went on until it had enough effective ones.

    That is `wanted` of each common parameter and, while it has used under an eighth of its sweeps, `own` of the rest.
    """
    every, thinning, most = _draw(sampler, settings.draws, doing), 1, settings.max_sweeps // settings.draws
    while wanted and thinning < most:
        draws = _thinned(every, thinning)
        if (shortfall := _shortfall(draws, settings, wanted, own * (8 * thinning <= most))) <= 1:
            break
        _learn(sampler, draws)
        if shortfall > _FAR_SHORT:
            # So few independent draws may not have forgotten the start: they become warm-up.
            thinning = min(thinning * (3 if thinning == 1 else 2), most)
            every = _draw(sampler, thinning * settings.draws, doing, thinning)
        else:
            longer = min(math.ceil(thinning * np.clip(shortfall, 1.2, 2)), most)
            more = _draw(sampler, (longer - thinning) * settings.draws, doing, longer)
            every, thinning = {name: np.concatenate([x, more[name]]) for name, x in every.items()}, longer
    return _thinned(every, thinning), thinning


def _common_processes(
    sampler: Sampler, draws: Draws, indices: np.ndarray, doing: str
) -> Iterator[tuple[int, Projection]]:
    """Each of these indices, with `Sampler.common_process` at that draw."""
    for index in counted(indices, indices.size, doing):
        sampler.move_to({name: x[index] for name, x in draws.items()})
        yield index, sampler.common_process()


def _log_ratios(
    sampler: Sampler, models: list[Draws], overlap: np.ndarray, settings: FitSettings, ratios: np.ndarray
) -> np.ndarray:
    """ln L(Hellings–Downs) / L(uncorrelated) at as many of each model's draws as the Bayes factor needs; else NaN.

    `ratios` has those that are known already, shape (models, draws).
    """
    if settings.bayes_factor_error is None or len(overlap) > most_pulsars(settings.harmonics):
        return ratios
    for stride in (4, 2, 1):
        for own, draws in zip(ratios, models, strict=True):
            missing = stride * np.nonzero(np.isnan(own[::stride]))[0]
            for index, data in _common_processes(sampler, draws, missing, "Weighing draws for the Bayes factor"):
                own[index] = data.log_ratio(overlap, _LEAST_SHARE)
        found = bridge([ratios[0, ::stride]], [ratios[1, ::stride]])
        precise = found.error < 0.5 * settings.bayes_factor_error * math.sqrt(settings.chains)
        if precise and found.overlap * settings.chains > 3 * LEAST_OVERLAP:
            break
    return ratios


def _common_variables(draws: Draws, prefix: str) -> dict[str, tuple]:
    """The draws of the common power law, which is a single block, as variables of a fit."""
    values = PowerLawValues(*draws["common"][:, 0].T)
    return {prefix + name: ("draw", column) for name, column in values._asdict().items()}


def _pulsar_variables(sampler: Sampler, draws: Draws, prefix: str) -> dict[str, tuple]:
    """The draws of each pulsar's processes as variables of a fit, with NaN where it lacks one; and any rivals'."""
    variables: dict[str, tuple] = {}
    if RIVALS in draws:
        variables[f"{prefix}rival_s"] = (("draw", "rival_pattern", "rival_part"), draws[RIVALS])
    for process in ("red", *sampler.members):
        values = np.full(draws["red"].shape, np.nan)
        values[:, sampler.members.get(process, slice(None))] = draws[process]
        for name, column in zip(PowerLawValues._fields, np.moveaxis(values, -1, 0), strict=True):
            variables[f"{prefix}{process}_{name}"] = (("draw", "pulsar"), column)
    return variables


def _spectrum_variables(sampler: Sampler, draws: Draws) -> dict[str, tuple]:
    return _pulsar_variables(sampler, draws, "") | {"log10_rms_s": (("draw", "frequency"), draws["common"][..., 0])}


def _own_red_harmonics(compressed: xr.Dataset, settings: FitSettings) -> np.ndarray | None:
    """The harmonics of each pulsar's red noise, if the fit keeps to the stated model."""
    if settings.red == "all":
        return None
    if "red_components" not in compressed:
        raise InputError(
            'red is "stated", but these compressed data do not say which pulsars have red noise. Use "all".'
        )
    return stated_red_harmonics(compressed)


def _with_red_model(draws: xr.Dataset, compressed: xr.Dataset, settings: FitSettings) -> xr.Dataset:
    """Draws with the number of each pulsar's `red_components`, and with NaN for red noise that has none."""
    counts = _own_red_harmonics(compressed, settings)
    if counts is None:
        # A pulsar whose stated red noise reaches higher frequencies keeps those in its fitted dictionary.
        stated = stated_red_harmonics(compressed) if "red_components" in compressed else 0
        counts = np.maximum(np.full(compressed.sizes["pulsar"], compressed.sizes["frequency"]), stated)
    draws = draws.assign(red_components=("pulsar", counts))
    names = (f"{model}red_{name}" for model in MODELS for name in PowerLawValues._fields)
    return draws.assign({name: draws[name].where(draws.red_components > 0) for name in names if name in draws})


def joined(compressed: xr.Dataset, chains: list[xr.Dataset], settings: FitSettings) -> xr.Dataset:
    """The chains as one dataset, with the catalogue and what later analyses need to know of the model."""
    draws = xr.concat(chains, "chain", data_vars="all", combine_attrs="drop")
    fit = catalogue_of(compressed).merge(draws).assign_coords(chain=range(len(chains)), draw=range(draws.sizes["draw"]))
    if "noise" in compressed:
        fit["stated_noise"] = compressed.noise
    fit.update(outlier_list(compressed))
    fit = _with_red_model(fit, compressed, settings)
    fit.attrs = {"span_s": compressed.span_s, "epoch_mjd": compressed.epoch_mjd, "harmonics": settings.harmonics}
    fit.attrs |= {"red": settings.red, "binaries": "None. Any binary in the data is taken for background or red noise."}
    fit.attrs |= {"red_harmonics": compressed.sizes["frequency"], "gamma_is_free": int(settings.gamma is None)}
    fit.attrs |= dict(zip(("log10_amplitude_prior", "gamma_prior"), settings.bounds("common"), strict=True))
    fit.attrs |= {"marginalised": ", ".join(settings.marginalise)}
    return fit.assign_attrs(fit_settings=json.dumps(asdict(settings), default=lambda value: value.tolist()))


def _sampler(compressed: xr.Dataset, settings: FitSettings, rng: np.random.Generator) -> Sampler:
    """A sampler of the model without correlations."""
    if settings.harmonics > compressed.sizes["frequency"]:
        raise InputError(
            f"harmonics is {settings.harmonics}, but these compressed data hold {compressed.sizes['frequency']}. "
            "Ask for no more, or compress the TOAs with more."
        )
    sampled = [] if settings.hold_chromatic or "root" not in compressed else CHROMATIC
    processes = ["common", "red", *(process for process in sampled if compressed[f"{process}_components"].any())]
    bounds = {process: settings.bounds(process) for process in processes}
    if error_patterns(pulsar_vectors(compressed), *settings.marginalise).shape[1] >= compressed.sizes["pulsar"]:
        raise InputError(f"marginalise: {listing(settings.marginalise)} would leave nothing of so few pulsars.")
    red_harmonics = _own_red_harmonics(compressed, settings)
    return Sampler(compressed, settings.harmonics, bounds, rng, red_harmonics, settings.marginalise)


def _started(compressed: xr.Dataset, settings: FitSettings, rng: np.random.Generator, name: str) -> Sampler:
    """That sampler, warmed up."""
    sampler = _sampler(compressed, settings, rng)
    _warm_up(sampler, f"{name}, warming up")
    return sampler


def _draws_in(chain: xr.Dataset, model: str, sampler: Sampler) -> Draws:
    """One model's draws in a chain's dataset, laid out as the sampler's again."""

    def pairs(prefix: str) -> np.ndarray:
        return np.stack([chain[model + prefix + name].values for name in PowerLawValues._fields], axis=-1)

    common = chain.log10_rms_s.values[..., None] if "log10_rms_s" in chain else pairs("")[:, None]
    own = {name: pairs(f"{name}_")[:, sampler.members.get(name, slice(None))] for name in ("red", *sampler.members)}
    rivals = {RIVALS: chain[f"{model}rival_s"].values} if f"{model}rival_s" in chain else {}
    return {"common": common} | own | rivals


def _add_draws(
    chain: xr.Dataset, sampler: Sampler, new: dict[str, Draws], overlap: np.ndarray, settings: FitSettings
) -> None:
    """Enter these models' draws in a chain, with the likelihood ratios and the optimal statistic at them."""
    for model, draws in new.items():
        chain.update(_common_variables(draws, model))
        chain[f"{model}log_likelihood_ratio"] = ("draw", np.full(settings.draws, np.nan))
        chain.update(_pulsar_variables(sampler, draws, model))
    known = np.array([chain[f"{model}log_likelihood_ratio"].values for model in MODELS])
    ratios = _log_ratios(sampler, [_draws_in(chain, model, sampler) for model in MODELS], overlap, settings, known)
    chain.update({f"{model}log_likelihood_ratio": ("draw", own) for model, own in zip(MODELS, ratios, strict=True)})
    if UNCORRELATED not in new:
        return
    snr, power = np.full((2, settings.draws), np.nan)
    # A quick fit, which asks for no effective draws, takes the statistic at every tenth.
    indices = np.arange(0, settings.draws, 1 if settings.effective_draws else 10)
    for index, data in _common_processes(sampler, new[UNCORRELATED], indices, "Optimal statistic"):
        found = optimal_statistic(data.pairs(), overlap)
        snr[index], power[index] = found.snr[0], found.power[0]
    chain["uncorrelated_hd_snr"] = ("draw", snr)
    chain["uncorrelated_hd_amplitude_squared"] = power * 100**chain.uncorrelated_log10_amplitude


def _wanted(settings: FitSettings) -> float:
    """A chain's share of the effective draws, with a margin for the error of its own estimate."""
    return 1.25 * settings.effective_draws / settings.chains


# The matrices are too small to gain from threads.
@threadpool_limits.wrap(1)
def sample_chain(compressed: xr.Dataset, settings: FitSettings, number: int) -> xr.Dataset:
    """Draws without correlations, then with Hellings–Downs, and what the statistics of `combine_chains` need."""
    sampler = _started(compressed, settings, stream(settings.seed, "noise fit", number), f"Chain {number}")
    overlap = hellings_downs_matrix(compressed)
    plain, plain_thinning = _converge(sampler, settings, _wanted(settings) / 2, 5, f"Chain {number}, uncorrelated")
    _learn(sampler, plain)
    sampler.correlate(overlap)
    _draw(sampler, _SETTLE, f"Chain {number}, adding correlations")
    correlated, thinning = _converge(
        sampler, settings, _wanted(settings), _EACH_PULSAR, f"Chain {number}, Hellings-Downs"
    )

    chain = xr.Dataset({"sweeps": settings.draws * thinning, "uncorrelated_sweeps": settings.draws * plain_thinning})
    _add_draws(chain, sampler, {UNCORRELATED: plain, CORRELATED: correlated}, overlap, settings)
    return chain.assign_coords(pulsar=compressed.pulsar.values)


@threadpool_limits.wrap(1)
def sample_spectrum_chain(compressed: xr.Dataset, settings: FitSettings, number: int) -> xr.Dataset:
    """Draws of a free spectrum with Hellings–Downs correlations, and of each pulsar's noise beside it."""
    sampler = _started(compressed, settings, stream(settings.seed, "free spectrum", number), f"Chain {number}")
    sampler.free_spectrum(settings.bounds("spectrum")[0])
    sampler.correlate(hellings_downs_matrix(compressed))
    _warm_up(sampler, f"Chain {number}, freeing the spectrum")
    draws, thinning = _converge(sampler, settings, _wanted(settings), 5, f"Chain {number}, free spectrum")
    chain = xr.Dataset({"sweeps": settings.draws * thinning, **_spectrum_variables(sampler, draws)})
    return chain.assign_coords(pulsar=compressed.pulsar.values, frequency=compressed.frequency[: settings.harmonics])


@threadpool_limits.wrap(1)
def longer_chain(
    compressed: xr.Dataset, chains: list[xr.Dataset], number: int, model: str, settings: FitSettings
) -> xr.Dataset:
    """One of these chains, with one of its `MODELS` carried on to twice its length.

    Its proposals are learnt from all chains, so it can reach what only the others have found.
    """
    chain, overlap = chains[number].copy(), hellings_downs_matrix(compressed)
    sweeps, has_spectrum = int(chain[f"{model}sweeps"]), "log10_rms_s" in chain
    sampler = _sampler(compressed, settings, stream(settings.seed, "carried on", has_spectrum, model, number, sweeps))
    if has_spectrum:
        sampler.free_spectrum(settings.bounds("spectrum")[0])
    every, doing = [_draws_in(each, model, sampler) for each in chains], f"Chain {number}, carried on"
    _learn(sampler, {name: np.concatenate([draws[name] for draws in every]) for name in every[0]})
    sampler.move_to({name: x[-1] for name, x in every[number].items()})
    if model == CORRELATED:
        sampler.correlate(overlap)
        _draw(sampler, _SETTLE, doing)
    draws = _doubled(sampler, every[number], sweeps // settings.draws, doing)
    chain[f"{model}sweeps"] = 2 * sweeps
    if has_spectrum:
        return chain.assign(_spectrum_variables(sampler, draws))
    _add_draws(chain, sampler, {model: draws}, overlap, settings)
    return chain


def sample_briefly(compressed: xr.Dataset, settings: FitSettings, rng: np.random.Generator) -> xr.Dataset:
    """One short chain without correlations or checks, laid out as the result of `fit_noise`. It serves both models."""
    sampler = _started(compressed, settings, rng, "A brief fit of the noise")
    draws, chain = (
        _draw(sampler, _BRIEF_DRAWS, "A brief fit of the noise"),
        xr.Dataset(coords={"pulsar": compressed.pulsar.values}),
    )
    for model in MODELS:
        chain.update(_common_variables(draws, model) | _pulsar_variables(sampler, draws, model))
    fit = joined(compressed, [chain], settings)
    return fit.assign(common_detected=int(is_detected(fit.log10_amplitude.values, settings.bounds("common")[0])))
