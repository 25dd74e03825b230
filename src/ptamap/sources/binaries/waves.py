"""`binary_waveform.chirp` for many binaries, compiled. Numba is slow to load, so import this where it is called."""

import math

import numpy as np

from ptamap.noise.lanes import compiled

# Taylor's series of sin(πx)/x and of cos(πx) in x², highest term first. They are good to 1e-10 up to |x| = ½.
_SERIES = np.array(
    [[(-1) ** k * np.pi ** (2 * k + odd) / math.factorial(2 * k + odd) for k in range(8)[::-1]] for odd in (1, 0)]
)


@compiled
def chirps(nodes: np.ndarray, frequency_hz: np.ndarray, merger_s: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The real and the imaginary part of scale · (1 − t/t_c)^(1/8) e^(iΦ), in the precision of the arguments.

    The binaries have the shape (pulsars, trials), and the result (2, pulsars, nodes, trials). The sine is a series,
    since the processor can sum that for many trials at once.
    """
    out, number = np.empty((2, len(scale), nodes.size, scale.shape[1]), nodes.dtype), nodes.dtype.type
    one, eight_fifths, (of_sine, of_cosine) = number(1), number(1.6), _SERIES.astype(nodes.dtype)
    for pulsar in range(len(scale)):
        frequency, rate, size = eight_fifths * frequency_hz[pulsar], one / merger_s[pulsar], scale[pulsar]
        for node, time in enumerate(nodes):
            real, imaginary = out[0, pulsar, node], out[1, pulsar, node]
            for i in range(size.size):
                r4 = np.sqrt(one - time * rate[i])
                r2 = np.sqrt(r4)
                r = np.sqrt(r2)
                both = (one + r2) * (one + r)
                cycles = frequency[i] * time * (both + r4) / (both * (one + r4))
                x = cycles - np.rint(cycles)
                sine, cosine = of_sine[0], of_cosine[0]
                for k in range(1, 8):
                    sine, cosine = sine * x * x + of_sine[k], cosine * x * x + of_cosine[k]
                sine *= x
                real[i] = size[i] * r * (cosine - sine) * (cosine + sine)
                imaginary[i] = size[i] * r * (sine + sine) * cosine
    return out
