"""One chain of a noise fit. It depends only on the data, the settings and its number, so chains can run apart."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ptamap.errors import InputError, listing
from ptamap.likelihood.optimal_statistic import optimal_statistic
from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import ChromaticValues, PowerLawValues, processes_in, stated_red_harmonics
from ptamap.noise.convergence import bridge, effective_size
from ptamap.noise.points import power_laws_in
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
# Effective draws of each pulsar's parameters that a chain needs, for their R-hat to mean something; and where
# those are not reported.
_EACH_PULSAR = 20
_LEAST_OF_PULSAR = 5
# A chain that falls short by this factor begins anew.
_FAR_SHORT = 8
# The effective number of weights below which a Bayes factor is not reported.
LEAST_OVERLAP = 20
# Leaving weaker modes out of a weight changes its logarithm by about 0.01, and saves four fifths of its time.
LEAST_SHARE = 5e-3


def _draw(sampler: Sampler, count: int, doing: str) -> Draws:
    """The parameters after each of so many sweeps."""
    kept = []
    for _ in counted(range(count), count, doing):
        sampler.sweep()
        kept.append(sampler.values())
    return {name: np.array([values[name] for values in kept]) for name in kept[0]}


def _thinned(draws: Draws, thinning: int) -> Draws:
    return {name: x[thinning - 1 :: thinning] for name, x in draws.items()}


def _warm_up(sampler: Sampler, doing: str) -> None:
    for count in _WARM_UP:
        sampler.learn({name: x[count // 3 :] for name, x in _draw(sampler, count, doing).items()})


def _doubled(sampler: Sampler, draws: Draws, thinning: int, doing: str) -> Draws:
    """As many draws again, at this thinning, and then every second one of them all."""
    more = _thinned(_draw(sampler, thinning * len(draws["common"]), doing), thinning)
    return {name: np.concatenate([x, more[name]])[1::2] for name, x in draws.items()}


def _shortfall(draws: Draws, settings: FitSettings, wanted: float, own: float) -> float:
    """The factor by which draws fall short of `wanted` effective ones of the common process, or `own` of the rest."""
    common = draws["common"][..., settings.common.is_sampled]
    of_pulsars = (x for name, x in draws.items() if name not in ("common", RIVALS))
    least = min(effective_size(x[None]).min() for x in of_pulsars) if own else np.inf
    return max(wanted / effective_size(common[None]).min(), min(own, settings.draws / 4) / least)


def run_until(
    sampler: Sampler, settings: FitSettings, doing: str, common_ess: float, pulsar_ess: int
) -> tuple[Draws, int]:
    """Draws, and their thinning, from a chain that went on until it had enough effective ones.

    Args:
        common_ess: of each common parameter.
        pulsar_ess: of each of the rest, while the chain has used under an eighth of its sweeps.
    """
    every, thinning, most = _draw(sampler, settings.draws, doing), 1, settings.max_sweeps // settings.draws
    while common_ess and thinning < most:
        draws = _thinned(every, thinning)
        if (shortfall := _shortfall(draws, settings, common_ess, pulsar_ess * (8 * thinning <= most))) <= 1:
            break
        sampler.learn(draws)
        if shortfall > _FAR_SHORT:
            # So few independent draws may not have forgotten the start: they become warm-up.
            thinning = min(thinning * (3 if thinning == 1 else 2), most)
            every = _draw(sampler, thinning * settings.draws, doing)
        else:
            longer = min(math.ceil(thinning * np.clip(shortfall, 1.2, 2)), most)
            more = _draw(sampler, (longer - thinning) * settings.draws, doing)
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
                own[index] = data.log_ratio(overlap, LEAST_SHARE)
        found = bridge([ratios[0, ::stride]], [ratios[1, ::stride]])
        precise = found.error < 0.65 * settings.bayes_factor_error * math.sqrt(settings.chains)
        if precise and found.overlap * settings.chains > 3 * LEAST_OVERLAP:
            break
    return ratios


def _variables(sampler: Sampler, draws: Draws, prefix: str) -> dict[str, tuple]:
    """Draws as variables of a fit, with NaN for a process that a pulsar lacks.

    A spectrum that is no power law also gives its rms at each harmonic, so that no later analysis needs its function.
    """
    variables: dict[str, tuple] = {}
    if sampler.spectrum.is_free:
        variables["log10_rms_s"] = (("draw", "frequency"), draws["common"][..., 0])
    else:
        variables |= {name: ("draw", x) for name, x in sampler.spectrum.parameters(draws["common"][:, 0]).items()}
    if not (sampler.spectrum.is_free or sampler.spectrum.is_power_law):
        rms = [np.log10(sampler.variance(values)[::2]) / 2 for values in draws["common"]]
        variables["log10_rms_s"] = (("draw", "frequency"), rms)
    if RIVALS in draws:
        variables["rival_s"] = (("draw", "rival_pattern", "rival_part"), draws[RIVALS])
    for process in ("red", *sampler.members):
        values = np.full((*draws["red"].shape[:2], draws[process].shape[2]), np.nan)
        values[:, sampler.members.get(process, slice(None))] = draws[process]
        for name, column in zip(ChromaticValues._fields, np.moveaxis(values, -1, 0), strict=False):
            variables[f"{process}_{name}"] = (("draw", "pulsar"), column)
    return {prefix + name: variable for name, variable in variables.items()}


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
    fit.attrs |= {"spectrum": settings.common.name, "parameters": ", ".join(settings.common.sampled)}
    if settings.common.is_free:
        fit.attrs["log10_rms_prior"] = settings.common.bounds[0]
    stored = {own.name: getattr(settings, own.name) for own in fields(settings)} | {"spectrum": settings.common.name}
    return fit.assign_attrs(fit_settings=json.dumps(stored, default=lambda value: value.tolist()))


def new_sampler(compressed: xr.Dataset, settings: FitSettings, rng: np.random.Generator) -> Sampler:
    """A sampler of the model without correlations."""
    if settings.harmonics > compressed.sizes["frequency"]:
        raise InputError(
            f"harmonics is {settings.harmonics}, but these compressed data hold {compressed.sizes['frequency']}. "
            "Ask for no more, or compress the TOAs with more."
        )
    stated = (name for name in processes_in(compressed) if name != "red" and "root" in compressed)
    processes = ["common", "red", *(x for x in stated if settings.samples(x) and compressed[f"{x}_components"].any())]
    bounds = {process: settings.bounds(process) for process in processes}
    if error_patterns(pulsar_vectors(compressed), *settings.marginalise).shape[1] >= compressed.sizes["pulsar"]:
        raise InputError(f"marginalise: {listing(settings.marginalise)} would leave nothing of so few pulsars.")
    red_harmonics = _own_red_harmonics(compressed, settings)
    return Sampler(compressed, settings.harmonics, bounds, rng, red_harmonics, settings.marginalise)


def _started(compressed: xr.Dataset, settings: FitSettings, rng: np.random.Generator, name: str) -> Sampler:
    """That sampler, warmed up with a power law and then with its own spectrum."""
    sampler = new_sampler(compressed, settings, rng)
    settings.common.check(compressed.frequency.values[: settings.harmonics])
    _warm_up(sampler, f"{name}, warming up")
    if not settings.common.is_power_law:
        sampler.use(settings.common)
        _warm_up(sampler, f"{name}, warming up its spectrum")
    return sampler


def draws_in(chain: xr.Dataset, model: str, sampler: Sampler, settings: FitSettings) -> Draws:
    """One model's draws in a chain's dataset, laid out as the sampler's again."""
    draws = {"common": settings.common.values_in(chain, model)}
    for process in ("red", *sampler.members):
        names = (f"{model}{process}_{name}" for name in ChromaticValues._fields)
        values = np.stack([chain[name].values for name in names if name in chain], axis=-1)
        # Red noise that a pulsar lacks may have any values.
        draws[process] = np.nan_to_num(values[:, sampler.members.get(process, slice(None))], nan=-10.0)
    return draws | ({RIVALS: chain[f"{model}rival_s"].values} if f"{model}rival_s" in chain else {})


def _add_draws(
    chain: xr.Dataset, sampler: Sampler, new: dict[str, Draws], compressed: xr.Dataset, settings: FitSettings
) -> None:
    """Enter these models' draws in a chain; and if it has both, the likelihood ratios and the optimal statistic."""
    overlap, frequencies = hellings_downs_matrix(compressed), compressed.frequency.values
    for model, draws in new.items():
        chain.update(_variables(sampler, draws, model))
    if "log10_rms_s" in chain:
        chain.coords["frequency"] = ("frequency", frequencies[: settings.harmonics], {"units": "Hz"})
    if "uncorrelated_sweeps" not in chain:
        return
    unknown = np.full(settings.draws, np.nan)
    known = np.array([unknown if model in new else chain[f"{model}log_likelihood_ratio"].values for model in MODELS])
    both = [draws_in(chain, model, sampler, settings) for model in MODELS]
    ratios = _log_ratios(sampler, both, overlap, settings, known)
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
    chain["uncorrelated_hd_amplitude_squared"] = (
        "draw",
        power * 100 ** power_laws_in(chain, UNCORRELATED)[0].log10_amplitude,
    )


def _wanted(settings: FitSettings) -> float:
    """A chain's share of the effective draws, with a margin, since sweeps cost less than weighing like draws."""
    return 1.6 * settings.effective_draws / settings.chains


# The matrices are too small to gain from threads.
@threadpool_limits.wrap(1)
def sample_chain(
    compressed: xr.Dataset, settings: FitSettings, number: int, models: Sequence[str] = MODELS
) -> xr.Dataset:
    """Draws without correlations, then with Hellings–Downs, and what the statistics of `combine_chains` need.

    Args:
        models: `CORRELATED` alone gives only the posterior, which serves to compare spectra.
    """
    rng, name = stream(settings.seed, "noise fit", settings.common.name, number), f"Chain {number}"
    sampler, wanted, found = _started(compressed, settings, rng, name), _wanted(settings), {}
    if UNCORRELATED in models:
        found[UNCORRELATED] = run_until(sampler, settings, f"{name}, uncorrelated", wanted / 2, _LEAST_OF_PULSAR)
        sampler.learn(found[UNCORRELATED][0])
    sampler.correlate(hellings_downs_matrix(compressed))
    _draw(sampler, _SETTLE, f"{name}, adding correlations")
    pulsar_ess = _EACH_PULSAR if UNCORRELATED in models else _LEAST_OF_PULSAR
    found[CORRELATED] = run_until(sampler, settings, f"{name}, Hellings-Downs", wanted, pulsar_ess)
    chain = xr.Dataset({f"{model}sweeps": settings.draws * thinning for model, (_, thinning) in found.items()})
    _add_draws(chain, sampler, {model: draws for model, (draws, _) in found.items()}, compressed, settings)
    return chain.assign_coords(pulsar=compressed.pulsar.values)


@threadpool_limits.wrap(1)
def longer_chain(
    compressed: xr.Dataset, chains: list[xr.Dataset], number: int, model: str, settings: FitSettings
) -> xr.Dataset:
    """One of these chains, with one of its `MODELS` carried on to twice its length.

    Its proposals are learnt from all chains, so it can reach what only the others have found.
    """
    chain, sweeps = chains[number].copy(), int(chains[number][f"{model}sweeps"])
    rng = stream(settings.seed, "carried on", settings.common.name, model, number, sweeps)
    sampler = new_sampler(compressed, settings, rng)
    sampler.use(settings.common)
    every, doing = [draws_in(each, model, sampler, settings) for each in chains], f"Chain {number}, carried on"
    sampler.learn({name: np.concatenate([draws[name] for draws in every]) for name in every[0]})
    sampler.move_to({name: x[-1] for name, x in every[number].items()})
    if model == CORRELATED:
        sampler.correlate(hellings_downs_matrix(compressed))
        _draw(sampler, _SETTLE, doing)
    draws = _doubled(sampler, every[number], sweeps // settings.draws, doing)
    chain[f"{model}sweeps"] = 2 * sweeps
    _add_draws(chain, sampler, {model: draws}, compressed, settings)
    return chain


def sample_briefly(compressed: xr.Dataset, settings: FitSettings, rng: np.random.Generator) -> xr.Dataset:
    """One short chain of a power law, without correlations or checks, laid out as the result of `fit_noise`."""
    settings = replace(settings, spectrum="power_law")
    sampler = _started(compressed, settings, rng, "A brief fit of the noise")
    draws, chain = (
        _draw(sampler, _BRIEF_DRAWS, "A brief fit of the noise"),
        xr.Dataset(coords={"pulsar": compressed.pulsar.values}),
    )
    for model in MODELS:
        chain.update(_variables(sampler, draws, model))
    fit = joined(compressed, [chain], settings)
    return fit.assign(common_detected=int(is_detected(fit.log10_amplitude.values, settings.bounds("common")[0])))
