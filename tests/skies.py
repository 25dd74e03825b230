"""Random directions, and physics written the long way as an independent reference."""

import numpy as np


def random_angles(rng, count):
    return np.arccos(rng.uniform(-1, 1, count)), rng.uniform(0, 2 * np.pi, count)


def vector(theta, phi):
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def polarisation_tensors(theta, phi):
    l = np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    m = np.array([-np.sin(phi), np.cos(phi), 0.0])
    return np.outer(l, l) - np.outer(m, m), np.outer(l, m) + np.outer(m, l)


def tensor_amplitudes(pulsars, y, theta, phi, h_plus, h_cross):
    """s from the metric tensor of a source at (theta, phi), which needs no change of axes."""
    plus, cross = polarisation_tensors(theta, phi)
    lag = 1 - pulsars @ vector(theta, phi)
    projected = np.einsum("pa,ab,pb->p", pulsars, h_plus * plus + h_cross * cross, pulsars)
    return projected / (2 * lag) * (1 - np.exp(-1j * y * lag))


def hellings_downs(gamma):
    x = (1 - np.cos(gamma)) / 2
    return 0.5 - x / 4 + 1.5 * x * np.log(np.where(x > 0, x, 1))
