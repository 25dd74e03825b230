"""A Gibbs sampler of each pulsar's noise and a common process, with or without Hellings–Downs correlations.

Given the common spectrum, uncorrelated pulsars are independent, so all take a Metropolis step in one batched
factorisation. Correlated ones are made so too, by sampling the `SharedPart` of the background, and the coefficients of
any errors of the clock or the ephemeris that are marginalised.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr

from ptamap.likelihood.projection import Projection
from ptamap.likelihood.spectra import CHROMATIC, first_harmonics, power_law
from ptamap.noise.bordered import Bordered, about_mean, eliminate, held_data, inverse_factor, pulsar_log_likelihoods
from ptamap.noise.chromatic import ChromaticNoise
from ptamap.noise.harmonic_steps import after_change, harmonic_change
from ptamap.noise.proposals import BlockProposal
from ptamap.noise.rivals import draw_rivals
from ptamap.noise.shared_part import SharedPart
from ptamap.response.common_errors import error_patterns
from ptamap.timing.pulsars import pulsar_vectors

# The key of the marginalised rivals' coefficients among the parameters.
RIVALS = "rivals"
_COMMON_STEPS = 2
_SHARED_STEPS = 5
_SWAPS = 0.25
# The bordered form needs positive variances, so red noise that is absent is scaled by this.
_ABSENT = 1e-30


class Sampler:
    """One chain. It starts without correlations, and with a power law as the common spectrum.

    Args:
        harmonics: of the common process.
        bounds: [[lowest, highest log₁₀A], [lowest, highest γ]] for "common", "red", and whichever of "dm" and
            "chromatic" are to be sampled.
        red_harmonics: how many harmonics each pulsar's red noise has; None means all. With 0, its parameters only
            wander through their prior.
        rivals: which of "clock" and "ephemeris" to marginalise, on the harmonics of the common process.

    Attributes:
        proposals: for each of those processes, its present parameters and how new ones are proposed.
        members: the pulsars that have each sampled chromatic process.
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
        self._spectrum: Callable[[np.ndarray], np.ndarray] = lambda values: power_law(
            self._frequencies[:harmonics], *values[0]
        )
        self._shared: np.ndarray | None = None
        self._own_share = 1.0
        self._patterns = error_patterns(pulsar_vectors(compressed), *rivals)
        self._rivals = np.zeros((self._patterns.shape[1], self._size))
        self._has_free_spectrum = False
        has_red = True if red_harmonics is None else first_harmonics(red_harmonics, self._frequencies.size)
        self._red_scale = np.where(has_red, 1.0, _ABSENT)
        # Red noise starts low: it can rise pulsar by pulsar, whereas a background cannot take over from all at once.
        quiet = np.tile([bounds["red"][0, 0], bounds["red"][1].mean()], (compressed.sizes["pulsar"], 1))
        self.proposals = {"red": BlockProposal(bounds["red"], quiet)}
        self.proposals["common"] = BlockProposal(
            bounds["common"], rng.uniform(bounds["common"][:, 0], bounds["common"][:, 1], (1, 2))
        )
        # The harmonics above the common process's come first, so that one step marginalises them.
        order = np.roll(np.arange(compressed.sizes["part"]), -self._size)
        self._data, self.members = held_data(compressed, order), {}
        if any(name in bounds for name in CHROMATIC):
            self._chromatic = ChromaticNoise(compressed, order)
            self.members = self._chromatic.members
            self.proposals |= {
                name: BlockProposal(bounds[name], stated) for name, stated in self._chromatic.stated.items()
            }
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
        """Set all parameters."""
        for name, proposal in self.proposals.items():
            proposal.values = values[name].copy()
        self._rivals = values.get(RIVALS, self._rivals)
        if self.members:
            self._data = self._chromatic.marginalised(values, self._data, np.ones(len(values["red"]), bool))
        self._red, self._common = self._red_variance(values["red"]), self._spectrum(values["common"])
        self._reduced = eliminate(self._data, self._red[:, self._size :])
        self._current = self._evaluate(self._reduced, self._red, self._common)

    def common_process(self) -> Projection:
        """`NoiseDraw.common_process` at the present parameters."""
        data = self._less_rivals(self._reduced).projection().marginalise(self._red[:, : self._size] + self._common)
        return data.scaled(np.sqrt(self._common))

    def correlate(self, overlap: np.ndarray) -> None:
        """From now on, sample the model with this overlap matrix."""
        self._split = SharedPart(overlap)
        self._own_share = self._split.own_share
        self._shared = np.zeros((len(overlap), self._size))
        self._step_shared()

    def free_spectrum(self, bounds: np.ndarray) -> None:
        """From now on, sample log₁₀ of the common rms at each harmonic in seconds, within these bounds."""
        self.proposals["common"] = BlockProposal([bounds], np.log10(self._common[::2, None]) / 2)
        self._has_free_spectrum = True
        self._spectrum = lambda values: np.repeat(100 ** values[:, 0], 2)
        self.move_to(self.values())

    def sweep(self, chromatic: bool = True) -> None:
        """Update every parameter, or all but those of the costly chromatic processes."""
        if self._has_free_spectrum:
            self._step_harmonics()
        else:
            for _ in range(_COMMON_STEPS):
                self._step_common()
        self._step_red()
        for name in self.members if chromatic else ():
            self._step_chromatic(name)
        if self._shared is not None:
            self._step_shared()
        self._step_rivals()

    def _less_rivals(self, reduced: Bordered) -> Bordered:
        return reduced.minus(self._patterns @ self._rivals) if self._rivals.size else reduced

    def _about_shared(self, reduced: Bordered) -> Projection:
        """These data less the shared part, with the red noise and the rest of the common process in the noise."""
        mean = np.sqrt(self._common) * (np.zeros((len(self._red), 1)) if self._shared is None else self._shared)
        return about_mean(reduced, self._red[:, : self._size] + self._own_share * self._common, mean)

    def _red_variance(self, values: np.ndarray) -> np.ndarray:
        return power_law(self._frequencies, *values.T) * self._red_scale

    def _evaluate(self, reduced: Bordered, red: np.ndarray, common: np.ndarray) -> np.ndarray:
        mean = None if self._shared is None else np.sqrt(common) * self._shared
        return pulsar_log_likelihoods(self._less_rivals(reduced), red[:, : self._size] + self._own_share * common, mean)

    def _step_common(self) -> None:
        proposal = self.proposals["common"]
        proposed, (threshold,) = proposal.propose(self._rng)
        if np.isfinite(threshold):
            common = self._spectrum(proposed)
            new = self._evaluate(self._reduced, self._red, common)
            if np.sum(new - self._current) > threshold:
                proposal.values, self._common, self._current = proposed, common, new

    def _step_harmonics(self) -> None:
        """One Metropolis step at each harmonic of a free spectrum, in turn."""
        proposal = self.proposals["common"]
        proposed, thresholds = proposal.propose(self._rng)
        shared = np.zeros((len(self._red), self._size)) if self._shared is None else self._shared
        before, after = self._common, self._spectrum(proposed)
        data = self._about_shared(self._less_rivals(self._reduced))
        means = ((np.sqrt(after) - np.sqrt(before)) * shared).reshape(len(shared), -1, 2)
        variances = self._own_share * (after - before)[::2]
        for harmonic in np.flatnonzero(np.isfinite(thresholds)).tolist():
            change = harmonic_change(data, harmonic, means[:, harmonic], variances[harmonic])
            if change.log_ratio > thresholds[harmonic]:
                data, proposal.values[harmonic] = after_change(data, change), proposed[harmonic]
        self._common = self._spectrum(proposal.values)
        self._current = self._evaluate(self._reduced, self._red, self._common)

    def _step_red(self) -> None:
        proposal = self.proposals["red"]
        proposed, thresholds = proposal.propose(self._rng)
        accepted = self._try(self._data, proposed, thresholds)
        proposal.values = np.where(accepted[:, None], proposed, proposal.values)

    def _step_chromatic(self, name: str) -> None:
        """Some steps swap the process with the red noise, since data in one radio band cannot tell them apart."""
        proposal, red, members = self.proposals[name], self.proposals["red"], self.members[name]
        proposed, own = proposal.propose(self._rng)
        shift = np.outer(self._rng.normal(self._chromatic.log10_colour[name], 0.05), [1, 0])
        swap, chance = self._rng.random(members.size) < _SWAPS, self._rng.random(members.size)
        proposed_red, thresholds = red.values.copy(), np.full(len(red.values), np.inf)
        proposed[swap] = (red.values[members] - shift)[swap]
        proposed_red[members[swap]] = (proposal.values + shift)[swap]
        inside = proposal.admits(proposed) & red.admits(proposed_red)[members]
        thresholds[members] = np.where(inside, np.where(swap, np.log1p(-chance), own), np.inf)
        data = self._chromatic.marginalised(self.values() | {name: proposed}, self._data, np.isfinite(thresholds))
        accepted = self._try(data, proposed_red, thresholds)
        proposal.values = np.where(accepted[members, None], proposed, proposal.values)
        red.values = np.where(accepted[:, None], proposed_red, red.values)
        self._data = data.where(accepted, self._data)

    def _try(self, data: Bordered, red_values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """Which pulsars gain enough from these data and this red noise. Their state is updated."""
        red = self._red_variance(red_values)
        reduced = eliminate(data, red[:, self._size :])
        new = self._evaluate(reduced, red, self._common)
        accepted = new - self._current > thresholds
        self._red, self._current = np.where(accepted[:, None], red, self._red), np.where(accepted, new, self._current)
        self._reduced = reduced.where(accepted, self._reduced)
        return accepted

    def _step_shared(self) -> None:
        assert self._shared is not None
        red = self._red[:, : self._size]
        factor = inverse_factor(self._less_rivals(self._reduced), red + self._own_share * self._common)
        self._shared = self._split.redrawn(self._shared, factor, red, self._common, _SHARED_STEPS, self._rng)
        self._current = self._evaluate(self._reduced, self._red, self._common)

    def _step_rivals(self) -> None:
        if self._rivals.size:
            self._rivals = draw_rivals(self._about_shared(self._reduced), self._patterns, self._rng)
            self._current = self._evaluate(self._reduced, self._red, self._common)
