"""Markov-chain moves of a population of trial binaries, each with its pulsars' distances and phases."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from ptamap.response.sensitivity import KILOPARSEC
from ptamap.sources.binaries.likelihood import BinaryLikelihood, PulsarTerms, dot
from ptamap.sources.binaries.priors import ANGLES, LOG10_MASS, ROW, BinaryPrior, Coordinates, DistancePrior

# Steps of the binary in each sweep; it needs fewer if its galaxy is known.
_BINARY_STEPS = 5
_HOSTED_STEPS = 3
_PHASE_STEPS = 3
_FRESH_DISTANCE = 0.4
_MASS_STEP = 0.2
# This share of the steps is the whole difference of two guides, which can lead from one solution to another.
_WHOLE_STEPS = 0.1


class Trials(NamedTuple):
    """A population; the last axis of every array runs through it.

    Attributes:
        phase, angle: each pulsar term's phase, counted from the one that fits best and from zero.
        sharpness, power, modulus: those of `PulsarTerms`, which shape the proposals.
    """

    binaries: np.ndarray
    log_distance: np.ndarray
    phase: np.ndarray
    angle: np.ndarray
    log_likelihood: np.ndarray
    sharpness: np.ndarray
    power: np.ndarray
    modulus: np.ndarray

    @property
    def coordinates(self) -> Coordinates:
        """`binaries`, with their rows by name."""
        return Coordinates(*self.binaries)

    def take(self, index: np.ndarray | slice) -> "Trials":
        """Some of the trials."""
        return Trials(*(array[..., index] for array in self))

    def replaced(self, index: np.ndarray, others: "Trials") -> "Trials":
        """These trials, with others in some places."""
        copies = Trials(*(array.copy() for array in self))
        for array, new in zip(copies, others, strict=True):
            array[..., index] = new
        return copies


def joined(parts: list[Trials]) -> Trials:
    """Several populations as one."""
    return Trials(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def _completed(
    likelihood: BinaryLikelihood,
    binaries: np.ndarray,
    log_distance: np.ndarray,
    phase: np.ndarray,
    terms: PulsarTerms,
    left: np.ndarray,
) -> Trials:
    """Trials whose pulsar terms, and data less the Earth term, are at hand."""
    log_likelihood = likelihood.log_ratio(left - terms.signal(phase))
    return Trials(
        binaries, log_distance, phase, terms.best + phase, log_likelihood, terms.sharpness, terms.power, terms.modulus
    )


def evaluated(
    likelihood: BinaryLikelihood, binaries: np.ndarray, log_distance: np.ndarray, phase: np.ndarray
) -> Trials:
    """Trials with these parameters."""
    geometry = likelihood.geometry(binaries)
    left = likelihood.less_earth_term(geometry)
    terms = likelihood.pulsar_terms(geometry, log_distance, left)
    return _completed(likelihood, binaries, log_distance, phase, terms, left)


def reevaluated(likelihood: BinaryLikelihood, trials: Trials) -> Trials:
    """The same binaries and pulsar terms under another likelihood."""
    geometry = likelihood.geometry(trials.binaries)
    left = likelihood.less_earth_term(geometry)
    terms = likelihood.pulsar_terms(geometry, trials.log_distance, left)
    return _completed(likelihood, trials.binaries, trials.log_distance, trials.angle - terms.best, terms, left)


def leftovers(likelihood: BinaryLikelihood, trials: Trials) -> np.ndarray:
    """The whitened data less each trial's whole signal."""
    geometry = likelihood.geometry(trials.binaries)
    left = likelihood.less_earth_term(geometry)
    terms = likelihood.pulsar_terms(geometry, trials.log_distance, left)
    return left - terms.signal(trials.angle - terms.best)


def signals(likelihood: BinaryLikelihood, trials: Trials) -> np.ndarray:
    """The trials' residuals in seconds at the likelihood's nodes, shape (trials, pulsars, nodes)."""
    at_nodes = likelihood.at_nodes(likelihood.geometry(trials.binaries), trials.log_distance, trials.angle)
    return at_nodes.transpose(2, 0, 1).astype(float)


def mean_residuals(likelihood: BinaryLikelihood, trials: Trials) -> np.ndarray:
    """The trials' mean signal in seconds at the times of the series, shape (pulsars, times)."""
    return signals(likelihood, trials).mean(axis=0) @ likelihood.interpolation.T


def wrapped(angle: np.ndarray) -> np.ndarray:
    """Angles from −π to π."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


class TrialMoves(NamedTuple):
    """Moves that keep the distribution `prior` · exp(`log_tilt`) · L^`beta`.

    Attributes:
        guides: the population, which sets the scales of the moves.
        first: where in it the trials begin that are moved. None guides itself, which would shrink the population.
    """

    likelihood: BinaryLikelihood
    distances: DistancePrior
    prior: BinaryPrior
    log_tilt: Callable[[np.ndarray], np.ndarray | float]
    beta: float
    guides: Trials
    rng: np.random.Generator
    first: int = 0

    def _accepted(self, log_ratio: np.ndarray) -> np.ndarray:
        return log_ratio > -self.rng.standard_exponential(log_ratio.shape)

    def _allowed(self, binaries: np.ndarray, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
        """Proposed binaries, with the trials' own where the prior forbids them; and ln of the ratio of densities."""
        binaries = self.prior.constrained(binaries)
        both = np.hstack([binaries, trials.binaries])
        new, old = (self.prior.log_density(both) + self.log_tilt(both)).reshape(2, -1)
        return np.where(np.isfinite(new - old), binaries, trials.binaries), new - old

    def _some_guides(self, count: int) -> np.ndarray:
        size = self.guides.log_likelihood.size
        return (self.first + np.arange(count) + self.rng.integers(1, size, count)) % size

    def _step(self, count: int) -> np.ndarray:
        """Differential evolution (ter Braak 2006): a multiple of the difference of two guides, or of a part of it."""
        step = self.guides.binaries[:, self._some_guides(count)] - self.guides.binaries[:, self._some_guides(count)]
        angles = [ROW[name] for name in ANGLES]
        step[angles] = wrapped(step[angles])
        moved = self.rng.random(step.shape) < self.rng.choice([0.2, 0.5, 1.0], count)
        moved[ROW["log_strain"]] = False
        moved[self.rng.integers(ROW["log_strain"], size=count), np.arange(count)] = True
        scale = np.minimum(1.7 / np.sqrt(moved.sum(axis=0)) * np.exp(self.rng.uniform(-1.6, 0.3, count)), 1.0)
        return step * np.where(self.rng.random(count) < _WHOLE_STEPS, 1.0, moved * scale)

    def _followed(self, trials: Trials, binaries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Distances that keep each well-measured pulsar term at its frequency, and ln of their prior and Jacobian."""
        guide = self._some_guides(binaries.shape[1])
        pinned = self.beta * (self.guides.sharpness[:, guide] * self.distances.spread) ** 2 > 2
        pinned &= self.beta * self.guides.power[:, guide] > 6
        if not pinned.any():
            return trials.log_distance, np.zeros(guide.size)
        old, new = self.likelihood.geometry(trials.binaries), self.likelihood.geometry(binaries)
        delay = old.delay_s(trials.log_distance)
        # At a given frequency, the time to merger goes as 𝓜^(−5/3).
        stretch = 10 ** (5 / 3 * (trials.coordinates.log10_mass - Coordinates(*binaries).log10_mass))
        moved = stretch * (old.merger_s + delay) - new.merger_s
        possible = moved > 0
        moved = np.where(possible, moved, delay)
        log_distance = np.where(pinned, np.log(moved / (KILOPARSEC * new.lag)), trials.log_distance)
        change = self.distances.log_density(log_distance) - self.distances.log_density(trials.log_distance)
        change = np.where(possible, change + np.log(stretch * delay / moved), -np.inf)
        return log_distance, np.sum(np.where(pinned, change, 0.0), axis=0)

    def move_binaries(self, trials: Trials) -> Trials:
        """One Metropolis step of the eight parameters."""
        binaries, log_ratio = self._allowed(trials.binaries + self._step(trials.log_likelihood.size), trials)
        log_distance, change = self._followed(trials, binaries)
        possible = np.flatnonzero(np.isfinite(log_ratio + change))
        some = (x[:, possible] for x in (binaries, log_distance, trials.phase))
        proposed = evaluated(self.likelihood.of_trials(possible), *some)
        rise = proposed.log_likelihood - trials.log_likelihood[possible]
        accepted = self._accepted((log_ratio + change)[possible] + self.beta * rise)
        return trials.replaced(possible[accepted], proposed.take(accepted))

    def leap(self, trials: Trials) -> Trials:
        """A step to another chirp mass, with phases drawn to suit it.

        A heavy binary hides its pulsar terms at low frequencies. Its phases are then random, and with them no
        small step would find the true mass.
        """
        count = trials.log_likelihood.size
        anywhere = self.rng.uniform(LOG10_MASS[0], LOG10_MASS[-1], count)
        far = self.rng.random(count) < 0.6
        nearby = self.rng.normal(trials.coordinates.log10_mass, _MASS_STEP)
        binaries = np.array(trials.coordinates._replace(log10_mass=np.where(far, anywhere, nearby)))
        binaries, log_ratio = self._allowed(binaries, trials)
        geometry = self.likelihood.geometry(binaries)
        left = self.likelihood.less_earth_term(geometry)
        terms = self.likelihood.pulsar_terms(geometry, trials.log_distance, left)
        phase = self.rng.vonmises(0, self.beta * terms.modulus)
        proposed = _completed(self.likelihood, binaries, trials.log_distance, phase, terms, left)
        for sign, each in ((1, trials), (-1, proposed)):
            concentration = self.beta * each.modulus
            log_proposal = np.sum(concentration * (np.cos(each.phase) - 1) - np.log(i0e(concentration)), axis=0)
            log_ratio += sign * (log_proposal - self.beta * each.log_likelihood)
        accepted = self._accepted(log_ratio)
        return trials.replaced(accepted, proposed.take(accepted))

    def _new_phases(self, terms: PulsarTerms, phase: np.ndarray, match: np.ndarray) -> np.ndarray:
        width = 2.4 / np.sqrt(0.5 + self.beta * terms.power)
        for _ in range(_PHASE_STEPS):
            proposed = phase + width * self.rng.standard_normal(phase.shape)
            rise = terms.log_ratios(proposed, match) - terms.log_ratios(phase, match)
            phase = np.where(self._accepted(self.beta * rise), proposed, phase)
        return phase

    def _new_distances(self, log_distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Draws from the prior or small steps, and ln of the ratio that their acceptance needs."""
        count = log_distance.shape[1]
        spread = self.distances.spread
        sharpness = self.guides.sharpness[:, self._some_guides(count)]
        width = 2.4 * spread / np.sqrt(1 + self.beta * (sharpness * spread) ** 2)
        near = log_distance + width * self.rng.standard_normal(width.shape)
        change = self.distances.log_density(near) - self.distances.log_density(log_distance)
        fresh = self.rng.random(width.shape) < _FRESH_DISTANCE
        return np.where(fresh, self.distances.draw(self.rng, count), near), np.where(fresh, 0.0, change)

    def move_pulsars(self, trials: Trials) -> Trials:
        """Steps of all phases and distances at once. Given a draw of the background, the pulsars are independent."""
        likelihood = self.likelihood
        geometry = likelihood.geometry(trials.binaries)
        left = likelihood.less_earth_term(geometry)
        terms = likelihood.pulsar_terms(geometry, trials.log_distance, left)
        phase = trials.angle - terms.best
        shared = likelihood.background(left - terms.signal(phase))
        shared += self.rng.standard_normal(shared.shape) / np.sqrt(self.beta)
        own = likelihood.less_modes(left, shared)

        def match(terms: PulsarTerms) -> np.ndarray:
            return dot(own, terms.cosine) + 1j * dot(own, terms.sine)

        now = match(terms)
        phase = self._new_phases(terms, phase, now)
        log_distance = trials.log_distance
        if self.distances.spread.any():
            proposed, change = self._new_distances(log_distance)
            others = likelihood.pulsar_terms(geometry, proposed, left)
            rise = others.log_ratios(phase, match(others)) - terms.log_ratios(phase, now)
            accepted = self._accepted(self.beta * rise + change)
            log_distance = np.where(accepted, proposed, log_distance)
            terms = others.where(accepted, terms)
        return _completed(likelihood, trials.binaries, log_distance, phase, terms, left)

    def sweep(self, trials: Trials) -> Trials:
        """Move every parameter of these trials, which may last have been evaluated under another likelihood."""
        trials = self.move_pulsars(trials)
        trials = trials if self.prior.mass_follows_strain else self.leap(trials)
        for _ in range(_BINARY_STEPS if self.prior.host is None else _HOSTED_STEPS):
            trials = self.move_binaries(trials)
        return trials
