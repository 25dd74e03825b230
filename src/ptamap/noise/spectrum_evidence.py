"""A spectrum against the power law: its Bayes factor, and whether a free spectrum rejects every power law."""

from dataclasses import replace

import numpy as np
import scipy
import xarray as xr
from threadpoolctl import threadpool_limits

from ptamap.likelihood.overlaps import hellings_downs_matrix
from ptamap.likelihood.spectra import power_law
from ptamap.noise.chains import CORRELATED, LEAST_OVERLAP, LEAST_SHARE, draws_in, new_sampler
from ptamap.noise.convergence import bridge
from ptamap.noise.points import spread
from ptamap.noise.proposals import BlockProposal
from ptamap.noise.settings import FitSettings
from ptamap.noise.summary import SampledValue
from ptamap.progress import counted
from ptamap.seeds import stream

# The draws of each fit that are weighed, and the kernels that stand for its posterior.
_WEIGHED = 800
_KERNELS = 200
# The p-value below which the power law counts as rejected.
REJECTED = 0.01


@threadpool_limits.wrap(1)
def spectrum_evidence(
    compressed: xr.Dataset, fit: xr.Dataset, power_law_fit: xr.Dataset, settings: FitSettings
) -> SampledValue:
    """ln of the Bayes factor of a fit's spectrum over the power law, both with Hellings–Downs correlations.

    Each model is given the other's parameters too, from a density q that resembles their posterior (Carlin & Chib
    1995). That leaves its evidence as it is, and puts both into one space, where `bridge` joins them by their ratio of
    L · prior / q. The first half of each chain shapes q, and the second is weighed.
    """
    rng, overlap = stream(settings.seed, "spectrum evidence"), hellings_downs_matrix(compressed)
    sampler, models = new_sampler(compressed, settings, rng), (replace(settings, spectrum="power_law"), settings)
    weighed, densities = [], []
    for own, model in zip((power_law_fit, fit), models, strict=True):
        chains = [draws_in(own.isel(chain=i), CORRELATED, sampler, model) for i in range(own.sizes["chain"])]
        half = own.sizes["draw"] // 2
        densities.append(BlockProposal(model.common.bounds, chains[0]["common"][0]))
        densities[-1].learn(np.concatenate([chain["common"][:half] for chain in chains]), _KERNELS)
        chosen = half + np.array(spread(half, -(-_WEIGHED // len(chains))))
        weighed.append([{name: x[i] for name, x in chain.items()} for chain in chains for i in chosen])
    ratios = []
    for number, (draws, own) in enumerate(zip(weighed, (power_law_fit, fit), strict=True)):
        values = [
            np.array([draw["common"] if i == number else q.independent(rng) for draw in draws])
            for i, q in enumerate(densities)
        ]
        terms = -np.array([q.log_densities(x, rng) for q, x in zip(densities, values, strict=True)])
        for index, draw in enumerate(counted(draws, len(draws), "Weighing a spectrum against the power law")):
            sampler.move_to({name: x for name, x in draw.items() if name != "common"})
            for term, x, model in zip(terms, values, models, strict=True):
                data = sampler.common_process(sampler.variance(x[index], model.common))
                term[index] += data.log_likelihood + data.log_ratio(overlap, LEAST_SHARE)
        ratios.append(np.nan_to_num(terms[1] - terms[0], posinf=1e9, neginf=-1e9).reshape(own.sizes["chain"], -1))
    found = bridge(*map(list, ratios))
    # Where the pulsars' noise differs much between the fits, the truth is known only to lie between their ratios.
    gap = abs(np.median(ratios[1]) - np.median(ratios[0])) / 2 if found.overlap < LEAST_OVERLAP else 0.0
    return SampledValue(found.value, max(found.error, float(gap)))


def free_spectrum_densities(fit: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """A grid of log₁₀ rms, and each harmonic's posterior density on it.

    A posterior may have both a narrow peak and a wide plateau, so each draw's kernel is as wide as the gap to its
    neighbours. The kernels are mirrored at the bounds of the prior.
    """
    low, high = fit.attrs["log10_rms_prior"]
    grid, step = np.linspace(low, high, 601, retstep=True)
    densities = []
    for draws in np.sort(fit.log10_rms_s.values.reshape(-1, fit.sizes["frequency"]), axis=0).T:
        near = max(2, round(0.6 * draws.size**0.66))
        padded = np.pad(draws, near, mode="edge")
        widths = np.maximum((padded[2 * near :] - padded[: -2 * near]) / 2, step)[:, None]
        mirrored = (
            np.exp(-(((grid - x[:, None]) / widths) ** 2) / 2) for x in (draws, 2 * low - draws, 2 * high - draws)
        )
        densities.append(np.mean(sum(mirrored) / widths, axis=0) / np.sqrt(2 * np.pi))
    return grid, np.array(densities)


def power_law_p_value(fit: xr.Dataset) -> float:
    """The chance that a free spectrum departs so far from the best power law: in any way, or by a smooth bend.

    Both are likelihood ratios, judged by Wilks's theorem, and the smaller chance is doubled. It is rough, since the
    harmonics are taken for independent.
    """
    (grid, densities), frequencies = free_spectrum_densities(fit), fit.frequency.values
    if frequencies.size < 3:
        return np.nan
    # Beyond the last draw, nothing is known but that the density is small.
    relative = np.log(densities / densities.max(axis=1, keepdims=True) + 1 / fit.log10_rms_s[..., 0].size)

    def chi_squared(log10_rms: np.ndarray) -> np.ndarray:
        return -2 * np.sum([np.interp(x, grid, own) for x, own in zip(log10_rms, relative, strict=True)], axis=0)

    amplitude, gamma = np.meshgrid(np.arange(-20, -10, 0.02), np.arange(-2, 10, 0.05))
    laws = np.log10(power_law(frequencies, amplitude.ravel(), gamma.ravel())[:, ::2]).T / 2
    best, powers = laws[:, chi_squared(laws).argmin()], np.vander(np.log(frequencies / frequencies.mean()), 3)
    straight, bent = (
        scipy.optimize.minimize(
            lambda x, basis: chi_squared(best + basis @ x),
            start[-1],
            (basis,),
            "Nelder-Mead",
            options={"initial_simplex": start},
        ).fun
        for basis, start in ((powers[:, -count:], 0.05 * np.eye(count + 1, count)) for count in (2, 3))
    )
    chances = scipy.special.chdtrc([frequencies.size - 2, 1], np.maximum([straight, straight - bent], 0))
    return float(min(2 * chances.min(), 1))
