"""Where a population of trial binaries starts."""

import numpy as np

from ptamap.sources.binaries.priors import ANGLES, ROW, STRAIN, BinaryPrior, Coordinates

# The scale of ln(S/N), and the lowest value and the range of each coordinate that is tilted.
_SNR_SCALE = 0.4
_RANGES = dict.fromkeys(ANGLES, (0.0, 2 * np.pi)) | dict.fromkeys(("sin_dec", "cos_inclination"), (-1.0, 2.0))
_BINS = 12


class TiltedPrior:
    """The prior, tilted towards where a candidate is thought to be. From the prior itself, few trials would find it.

    Args:
        snr: a guess at that of the `Coordinates`, good to a factor of a few.
        guesses: binaries from an earlier run. Coarse histograms of them tilt the position and orientation.
        prior_fraction: the fraction that keeps the prior's strain. Without some, the evidence of no signal is missed.
    """

    def __init__(self, snr: float, guesses: np.ndarray | None = None, prior_fraction: float = 0.0) -> None:
        self.snr, self._centre, self._prior_fraction, self._tilts = snr, np.log(snr), prior_fraction, {}
        if guesses is not None:
            for name in _RANGES:
                counts = np.bincount(self._bin(guesses, name), minlength=_BINS) * _BINS / guesses.shape[1]
                self._tilts[name] = 0.2 + 0.8 * np.convolve(
                    np.r_[counts[-1], counts, counts[0]], [0.2, 0.6, 0.2], "valid"
                )

    @staticmethod
    def _bin(binaries: np.ndarray, name: str) -> np.ndarray:
        low, width = _RANGES[name]
        return np.floor((binaries[ROW[name]] - low) * (_BINS / width)).astype(int) % _BINS

    def log_ratio(self, binaries: np.ndarray) -> np.ndarray:
        """ln of this density over the prior's. ln(S/N) has a logistic distribution."""
        offset = np.abs(Coordinates(*binaries).log_snr - self._centre) / _SNR_SCALE
        total = np.log(np.log(STRAIN[1] / STRAIN[0]) / _SNR_SCALE) - offset - 2 * np.log1p(np.exp(-offset))
        if self._prior_fraction:
            total = np.logaddexp(np.log1p(-self._prior_fraction) + total, np.log(self._prior_fraction))
        return total + sum(np.log(tilt[self._bin(binaries, name)]) for name, tilt in self._tilts.items())

    def draw(self, prior: BinaryPrior, rng: np.random.Generator, count: int) -> tuple[np.ndarray, float]:
        """Binaries that the prior allows, and ln of the probability of such."""
        tries = 8 * count
        binaries = prior.draw(rng, tries)
        for name, tilt in self._tilts.items():
            low, width = _RANGES[name]
            binaries[ROW[name]] = low + width / _BINS * (rng.choice(_BINS, tries, p=tilt / _BINS) + rng.random(tries))
        binaries = prior.with_strains(binaries, rng)
        guessed = rng.random(tries) >= self._prior_fraction
        binaries[ROW["log_snr"], guessed] = rng.logistic(self._centre, _SNR_SCALE, guessed.sum())
        binaries = prior.constrained(binaries)
        allowed = np.isfinite(prior.log_density(binaries))
        return binaries[:, np.resize(np.flatnonzero(allowed), count)], float(np.log(prior.share * allowed.mean()))
