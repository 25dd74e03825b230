"""libstempo's own waveform of one binary, computed in a child process."""

import subprocess
import sys

import numpy as np

from ptamap.io.engines.mock_files import write_mock

_ADD_CGW = """
import sys, numpy as np, libstempo
from libstempo import toasim
pulsar = libstempo.tempopulsar(sys.argv[1], sys.argv[2])
for name in ("RAJ", "DECJ"):
    pulsar[name].fit = True
before = pulsar.stoas.copy()
toasim.add_cgw(pulsar, 1.1, 4.0, 3e9, 50.0, {frequency}, 0.4, 0.3, 0.7, pdist={pdist}, evolve={evolve}, tref={tref})
np.save(sys.argv[3], np.array((pulsar.stoas - before) * 86400, float))
"""


def add_cgw_delay(folder, catalogue, pulsar, epoch_mjd, frequency_hz, distance_kpc, evolve):
    """The delay in seconds that `add_cgw` gives the catalogue's one pulsar."""
    files = write_mock(folder, pulsar, catalogue.ra_deg.item(), catalogue.dec_deg.item(), epoch_mjd)
    script = _ADD_CGW.format(frequency=frequency_hz, pdist=distance_kpc, evolve=evolve, tref=epoch_mjd * 86400)
    subprocess.run([sys.executable, "-c", script, *files, folder / "delay.npy"], check=True)
    return np.load(folder / "delay.npy")
