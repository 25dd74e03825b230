"""How often the source search's statements hold, over more skies than the tests can afford."""

import numpy as np
from measure import report_rate

import ptamap
from ptamap.response.directions import unit_vectors
from ptamap.response.plane_wave import source_amplitudes
from ptamap.seeds import complex_normal, stream
from ptamap.simulate.populations import shell
from ptamap.sources import regions
from ptamap.timing.pulsars import arms, pulsar_angles, pulsar_vectors


def _search(rng, pulsars, noise, strain):
    """A search of a new array with one random source, and that source's direction."""
    array, (theta, phi), h = shell(pulsars, 1, 5, rng), pulsar_angles(shell(1, 1, 1, rng)), complex_normal(rng, 2)
    signal = source_amplitudes(
        pulsar_vectors(array), arms(array, 1e-8)[0], theta[0], phi[0], *(strain * h / np.linalg.norm(h))
    )
    columns = {
        "amplitude": signal + noise * complex_normal(rng, pulsars),
        "variance": np.full(pulsars, noise**2),
        "pseudo_variance": 0 * signal,
    }
    array = array.assign({name: (("frequency", "pulsar"), values[None]) for name, values in columns.items()})
    return ptamap.find_sources(array.assign_coords(frequency=[1e-8]), false_alarm=0.1), unit_vectors(theta, phi)


def coverage(skies=400):
    """Earth-term 90% regions of a source of strain 5e-14, and false alarms at a threshold of 0.1"""
    rng = stream(0, "coverage")
    for pulsars, noise in ((500, 1.2e-16), (100, 1.2e-16), (100, 4e-14), (33, 1e-14)):
        searches = (_search(rng, pulsars, noise, 5e-14) for _ in range(skies))
        inside = [regions.locate(found.region90.values[0], truth)[0] >= 0 for found, truth in searches]
        report_rate(f"inside, {pulsars} pulsars with rms noise {noise:g} in s", inside, 0.9)
    detected = [bool(_search(rng, 33, 1e-14, 0.0)[0].detected) for _ in range(skies)]
    report_rate("detected in noise alone", detected, 0.1, may_be="lower")
