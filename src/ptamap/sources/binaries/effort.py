"""How much work the search for binaries spends on one candidate."""

from typing import NamedTuple

# Above this ln B, a binary counts as strong.
STRONG = 50.0


class Budget(NamedTuple):
    """A large array gets fewer trials: `work` over the number of its pulsars, down to `fewest`."""

    work: int
    fewest: int


_BUDGETS = {
    "trials": Budget(10_000, 160),
    "pilot_trials": Budget(6000, 64),
    "noise_trials": Budget(6000, 24),
    "chains": Budget(6000, 24),
    "empty_ranges": Budget(130, 2),
}


class Effort(NamedTuple):
    """Numbers of trials, and of the sweeps that move them.

    Attributes:
        trials, sweeps: of one run in the reference noise, and for each whole step there.
        noise_trials, noise_sweeps: the same where each trial has its own noise.
        final_sweeps: those whose states are the run's draws.
        pilot_trials, weight_variance: of a pilot run, and the relative variance of their weights at each of its steps.
        chains, chain_sweeps: of the Markov chains that refine the draws, once all runs are made.
        empty_ranges: how many ranges of frequency must add nothing before the search ends.
    """

    trials: int
    sweeps: int
    noise_trials: int
    noise_sweeps: int
    final_sweeps: int
    pilot_trials: int = 128
    weight_variance: float = 0.3
    chains: int = 64
    chain_sweeps: int = 0
    empty_ranges: int = 3

    def for_pulsars(self, count: int) -> "Effort":
        """No more trials than an array of this size can afford."""
        return self._replace(
            **{name: min(getattr(self, name), max(work // count, fewest)) for name, (work, fewest) in _BUDGETS.items()}
        )

    def _for_a_strong_binary(self) -> "Effort":
        """Fewer trials, whose way is then long, and whose ln B is needed only to a per cent or so."""
        return self._replace(
            trials=min(self.trials, _BUDGETS["trials"].fewest),
            sweeps=min(self.sweeps, 3),
            noise_trials=min(self.noise_trials, _BUDGETS["noise_trials"].fewest),
            noise_sweeps=min(self.noise_sweeps, 3),
            chain_sweeps=3 * self.chain_sweeps // 5,
        )

    def at(self, log_bayes_factor: float, pulsars: int) -> "Effort":
        """What a binary with this ln B gets in an array of this size."""
        return (self if log_bayes_factor < STRONG else self._for_a_strong_binary()).for_pulsars(pulsars)


ROUGH = Effort(trials=128, sweeps=2, noise_trials=24, noise_sweeps=2, final_sweeps=2)
THOROUGH = Effort(
    trials=384,
    sweeps=4,
    noise_trials=48,
    noise_sweeps=4,
    final_sweeps=4,
    pilot_trials=256,
    weight_variance=0.1,
    chain_sweeps=120,
)
