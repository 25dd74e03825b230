"""A Gibbs sampler of each pulsar's noise and a common process, with or without Hellings–Downs correlations.

Given the common spectrum, uncorrelated pulsars are independent, so all take a Metropolis step in one batched
factorisation. Correlated ones are made so too, by sampling the `SharedPart` of the background, and the coefficients of
any errors of the clock or the ephemeris that are marginalised.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import first_harmonics, power_law
from ptamap.noise import background_spectra, own_noise
from ptamap.noise.background_spectra import Spectrum
from ptamap.noise.bordered import Bordered, about_mean, eliminate, held_data, pulsar_log_likelihoods
from ptamap.noise.proposals import KERNELS, BlockProposal
from ptamap.noise.rivals import draw_rivals
from ptamap.noise.shared_part import SharedPart
from ptamap.response.common_errors import error_patterns
from ptamap.timing.pulsars import pulsar_vectors

# The key of the marginalised rivals' coefficients among the parameters.
RIVALS = "rivals"
# The steps in a sweep, the first for each pair of common parameters. They gave NANOGrav's fit the most effective draws
# in a second.
_COMMON_STEPS = 2
_SHARED_STEPS = 2
# The common process is a single block, so its proposals can afford more kernels.
_COMMON_KERNELS = 200
# A pulsar's other processes take steps in every sweep if they have up to so many columns, and with more in ever fewer.
_FEW_COLUMNS = 20
_MOST_OWN_STEPS = 4
# The share of those steps that swap a process with the red noise, and the scatter of log₁₀A in them.
_SWAPS = 0.25
_SWAP_SCATTER = 0.05
# A new spectrum starts at one of so many draws from its prior.
_STARTS = 300
# The bordered form needs positive variances, so red noise that is absent is scaled by this.
_ABSENT = 1e-30


class Sampler:
    """One chain. It starts without correlations, and with a power law as the common spectrum.

    Args:
        harmonics: of the common process.
        bounds: [[lowest, highest log₁₀A], [lowest, highest γ]] for "common", "red", and whichever other processes of
            the data are to be sampled.
        red_harmonics: how many harmonics each pulsar's red noise has; None means all. With 0, its parameters only
            wander through their prior.
        rivals: which of "clock" and "ephemeris" to marginalise, on the harmonics of the common process.

    Attributes:
        proposals: for each of those processes, its present parameters and how new ones are proposed.
        members: the pulsars that have each of the other processes.
    """

    def __init__(
        self,
        compressed: xr.Dataset,
        harmonics: int,
        bounds: Mapping[str, np.ndarray],
        rng: np.random.Generator,
        red_harmonics: np.ndarray | None = None,
        rivals: Sequence[str] = (),
    ) -> None:
        self._rng, self._frequencies, self._size = rng, compressed.frequency.values, 2 * harmonics
        amplitudes, indices = bounds["common"]
        self.spectrum = Spectrum(background_spectra.power_law, log10_amplitude=amplitudes, gamma=indices)
        self._split: SharedPart | None = None
        self._shared, self._own_share = np.zeros((compressed.sizes["pulsar"], self._size)), 1.0
        self._patterns = error_patterns(pulsar_vectors(compressed), *rivals)
        self._rivals = np.zeros((self._patterns.shape[1], self._size))
        counts = np.full(len(self._shared), self._frequencies.size) if red_harmonics is None else red_harmonics
        self._red_scale = np.where(first_harmonics(counts, self._frequencies.size), 1.0, _ABSENT)
        # Red noise starts low: it can rise pulsar by pulsar, whereas a background cannot take over from all at once.
        lowest = np.tile([bounds["red"][0, 0], bounds["red"][1].mean()], (len(self._shared), 1))
        self.proposals = {"red": BlockProposal(bounds["red"], lowest)}
        self.proposals["common"] = BlockProposal(bounds["common"], self.spectrum.draw(rng, 1))
        # The harmonics above the common process's come first, so that one step marginalises them.
        order = np.roll(np.arange(compressed.sizes["part"]), -self._size)
        self._data, self._visits = held_data(compressed, order), np.zeros(0)
        self.members: dict[str, list[int]] = {}
        if sampled := bounds.keys() - self.proposals.keys():
            self._own = own_noise.OwnNoise(compressed, order, sampled)
            self.members = self._own.members
            for name in self.members:
                stated, of_index = self._own.of_process(name)
                self.proposals[name] = BlockProposal(np.vstack([bounds[name], of_index]), stated)
            columns = [sum(2 * law.components for law in laws) for laws in self._own.laws]
            self._visits = np.array([count and min(1, _FEW_COLUMNS / count) ** 0.75 for count in columns])
        self.move_to(self.values())
        self._step_rivals()

    @property
    def log_likelihood(self) -> float:
        """ln L at the present parameters, and given the shared part if there is one, up to a constant."""
        return float(self._current.sum())

    def values(self) -> dict[str, np.ndarray]:
        """A copy of all parameters."""
        values = {name: proposal.values.copy() for name, proposal in self.proposals.items()}
        return values | ({RIVALS: self._rivals} if self._rivals.size else {})

    def move_to(self, values: Mapping[str, np.ndarray]) -> None:
        """Set all parameters, or all but the common ones."""
        for name in self.proposals.keys() & values.keys():
            self.proposals[name].values = values[name].copy()
        self._rivals = values.get(RIVALS, self._rivals)
        if self.members:
            self._own.move_to(values)
            for pulsar in np.flatnonzero(self._visits).tolist():
                self._data.matrix[pulsar], self._data.log_likelihood[pulsar] = self._own.whole(pulsar)
        self._red, self._common = self._red_variance(values["red"]), self.variance(self.proposals["common"].values)
        self._reduced = eliminate(self._data, self._red[:, self._size :])
        self._current = self._evaluate(self._reduced, self._red, self._common)

    def learn(self, draws: Mapping[str, np.ndarray]) -> None:
        """Shape the proposals after these draws."""
        for name, proposal in self.proposals.items():
            proposal.learn(draws[name], _COMMON_KERNELS if name == "common" else KERNELS)

    def variance(self, values: np.ndarray, spectrum: Spectrum | None = None) -> np.ndarray:
        """The variances of the common process at these values of its spectrum, or of another."""
        return (spectrum or self.spectrum).variance(self._frequencies[: self._size // 2], values)

    def common_process(self, common: np.ndarray | None = None) -> Projection:
        """`NoiseDraw.common_process` at the present parameters, or with these other variances of the common process."""
        common = self._common if common is None else common
        variance, mean = self._red[:, : self._size] + common, self._patterns @ self._rivals
        data, total = about_mean(self._reduced, variance, mean), pulsar_log_likelihoods(self._reduced, variance, mean)
        return Projection(data.precision, data.projection, float(total.sum())).scaled(np.sqrt(common))

    def correlate(self, overlap: np.ndarray) -> None:
        """From now on, sample the model with this overlap matrix."""
        self._split = SharedPart(overlap, self._rng)
        self._own_share = self._split.own_share
        self._step_shared()

    def use(self, spectrum: Spectrum) -> None:
        """From now on, sample this spectrum. It starts near the present one."""
        if spectrum.is_free:
            start = np.log10(self._common[::2, None]) / 2
        else:
            starts = spectrum.draw(self._rng, _STARTS)[:, None]
            start = max(
                starts, key=lambda x: self._evaluate(self._reduced, self._red, self.variance(x, spectrum)).sum()
            )
        self.spectrum, self.proposals["common"] = spectrum, BlockProposal(spectrum.bounds, start)
        self.move_to(self.values())

    def sweep(self) -> None:
        """Update the common parameters and all red noise, and the other processes of some pulsars."""
        for _ in range(1 if self.spectrum.is_free else _COMMON_STEPS * -(-len(self.spectrum.sampled) // 2)):
            self._step_common()
        self._try_red(np.arange(len(self._red)), *self.proposals["red"].propose(self._rng))
        visited = np.flatnonzero(self._rng.random(self._visits.size) < self._visits).tolist()
        if moved := [pulsar for pulsar in visited if self._step_own(pulsar)]:
            self._try_red(np.array(moved), self.proposals["red"].values[moved], -np.inf)
        self._step_shared()
        self._step_rivals()

    def _mean(self, common: np.ndarray) -> np.ndarray:
        """The coefficients that are given: the shared part of the background, and the rivals."""
        shared = np.sqrt(common) * self._shared
        return shared + self._patterns @ self._rivals if self._rivals.size else shared

    def _variance(self, red: np.ndarray, common: np.ndarray) -> np.ndarray:
        """That of what is marginalised on the common harmonics: red noise, and the rest of the background."""
        return red[..., : self._size] + self._own_share * common

    def _red_variance(self, values: np.ndarray, pulsars: np.ndarray | slice | int = slice(None)) -> np.ndarray:
        return power_law(self._frequencies, *values.T) * self._red_scale[pulsars]

    def _evaluate(self, reduced: Bordered, red: np.ndarray, common: np.ndarray) -> np.ndarray:
        return pulsar_log_likelihoods(reduced, self._variance(red, common), self._mean(common))

    def _step_common(self) -> None:
        """One Metropolis step of each block in turn: of all parameters, or of one harmonic of a free spectrum."""
        proposal = self.proposals["common"]
        proposed, thresholds = proposal.propose(self._rng)
        for block in np.flatnonzero(np.isfinite(thresholds)):
            values = proposal.values.copy()
            values[block] = proposed[block]
            common = self.variance(values)
            new = self._evaluate(self._reduced, self._red, common)
            if (new - self._current).sum() > thresholds[block]:
                proposal.values, self._common, self._current = values, common, new

    def _try_red(self, pulsars: np.ndarray, values: np.ndarray, thresholds: np.ndarray | float) -> None:
        """Take this red noise, with the present data, in those of these pulsars whose Δ ln L exceeds its threshold."""
        red = self._red_variance(values, pulsars)
        reduced = eliminate(self._data, red[:, self._size :], pulsars)
        new = pulsar_log_likelihoods(reduced, self._variance(red, self._common), self._mean(self._common)[pulsars])
        accepted = np.flatnonzero(new - self._current[pulsars] > thresholds)
        states = (self.proposals["red"].values, self._red, self._current, *self._reduced)
        for state, proposed in zip(states, (values, red, new, *reduced), strict=True):
            state[pulsars[accepted]] = proposed[accepted]

    def _own_proposal(self, pulsar: int, number: int, row: int) -> tuple[np.ndarray, np.ndarray, float]:
        """New values of one of a pulsar's processes and of its red noise, and their threshold.

        Some steps swap the two, since data in one radio band cannot tell them apart.
        """
        proposal, red = self.proposals[self._own.laws[pulsar][number].name], self.proposals["red"]
        if self._rng.random() > _SWAPS:
            (proposed,), (threshold,) = proposal.propose(self._rng, slice(row, row + 1))
            return proposed, red.values[pulsar], threshold
        shift = np.array([self._rng.normal(self._own.log10_colour[pulsar][number], _SWAP_SCATTER), 0])
        proposed, new_red = proposal.values[row].copy(), proposal.values[row, :2] + shift
        proposed[:2] = red.values[pulsar] - shift
        inside = proposal.admits(proposed) and red.admits(new_red)
        return proposed, new_red, -self._rng.standard_exponential() if inside else np.inf

    def _step_own(self, pulsar: int) -> bool:
        """Steps of each of a pulsar's other processes. Returns whether any was taken, which changes its data."""
        laws, mean = self._own.laws[pulsar], self._mean(self._common)[pulsar]
        now = before = self._current[pulsar]
        for number, matrix, of_others in self._own.in_turn(pulsar):
            row = self.members[name := laws[number].name].index(pulsar)
            # The more processes, the dearer it is to come back to one.
            for _ in range(min(1 + len(laws), _MOST_OWN_STEPS)):
                values, red_values, threshold = self._own_proposal(pulsar, number, row)
                if threshold < np.inf:
                    law, red = own_noise.with_values(laws[number], values), self._red_variance(red_values, pulsar)
                    slow = np.concatenate([red[self._size :], self._variance(red, self._common)])
                    if (new := of_others + own_noise.log_likelihood(matrix, law, slow, mean)) - now > threshold:
                        now, laws[number] = new, law
                        self.proposals[name].values[row], self.proposals["red"].values[pulsar] = values, red_values
        if now != before:
            self._data.matrix[pulsar], of_last = own_noise.marginalised(matrix, laws[-1:])
            self._data.log_likelihood[pulsar] = of_others + of_last
        return bool(now != before)

    def _step_shared(self) -> None:
        if self._split:
            data, red = self._reduced.projection(), self._red[:, : self._size]
            left = (data.minus(self._patterns @ self._rivals) if self._rivals.size else data).projection
            self._shared = self._split.redrawn(self._shared, self._reduced, left, red, self._common, _SHARED_STEPS)
            self._current = self._evaluate(self._reduced, self._red, self._common)

    def _step_rivals(self) -> None:
        if self._rivals.size:
            variance, shared = self._variance(self._red, self._common), np.sqrt(self._common) * self._shared
            self._rivals = draw_rivals(about_mean(self._reduced, variance, shared), self._patterns, self._rng)
            self._current = self._evaluate(self._reduced, self._red, self._common)
