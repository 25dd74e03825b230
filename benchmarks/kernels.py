"""Kernels against the library calls that one would otherwise use."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from measure import CannotRun, report, require, speed_up, timed
from scipy.special import sph_harm_y, spherical_jn

import ptamap
from ptamap.io.engines.availability import works
from ptamap.io.engines.mock_files import write_mock
from ptamap.io.engines.running import _FRESH_MEMORY, _ONE_THREAD
from ptamap.response import overlap as overlaps
from ptamap.response.harmonics import mode_numbers
from ptamap.seeds import stream
from ptamap.simulate.populations import shell
from ptamap.timing.pulsars import arms, pulsar_angles, pulsars_of
from workflow.scripts.common.config.arrays import scope_of
from workflow.scripts.common.config.schema import Config
from workflow.scripts.timing.steps import simulated_residuals


def design():
    """design_matrix for 2,000 pulsars, lmax = 40, full response"""
    catalogue = shell(2000, 1, 5, stream(0))
    (theta, phi), y, (l, m) = pulsar_angles(catalogue), arms(catalogue, 1e-8)[0], mode_numbers(40)
    result, ours = timed(lambda: ptamap.design_matrix(theta, phi, 40, y), 5)
    speed_up("scipy's sph_harm_y", ours, timed(lambda: sph_harm_y(l, m, theta[:, None], phi[:, None]))[1], 30)
    one_pass = timed(lambda: result * 2, 5)[1]
    report("time over one pass through the result", ours / one_pass, f"one pass takes {one_pass:.3g} s")
    tracemalloc.start()
    ptamap.design_matrix(theta, phi, 40, y)
    report("peak memory over the result's size", tracemalloc.get_traced_memory()[1] / result.nbytes, at_most=2)
    tracemalloc.stop()


def sensitivity():
    """sensitivity for all l to 33,000 at y = 32,335"""
    l = np.arange(2, 33001)
    ours = timed(lambda: ptamap.sensitivity(l, 32335.0), 5)[1]
    speed_up("one call of scipy's spherical_jn", ours, timed(lambda: spherical_jn(l, 32335.0))[1], 50)


def overlap():
    """overlap_basis for 500 pulsars, L <= 6"""
    require("enterprise")
    from enterprise.signals.anis_coefficients import anis_basis

    theta, phi = pulsar_angles(shell(500, 1, 5, stream(0)))

    def from_cold():
        overlaps._pair_frame_spline.cache_clear()
        return ptamap.overlap_basis(theta, phi, 6)

    (basis, ours), (peer, theirs) = timed(from_cold, 3), timed(lambda: anis_basis(np.column_stack([phi, theta]), 6))
    speed_up("enterprise's anis_basis", ours, theirs, 10)
    report("largest difference from it (its pixel error)", np.abs(basis - peer).max())


# libstempo as it comes, on the pulsars of a folder. Tempo2 crashes unless each has a process of its own.
_PLAIN_LIBSTEMPO = """
import glob, os, libstempo
for par in glob.glob("*.par"):
    if os.fork() == 0:
        pulsar = libstempo.tempopulsar(par, maxobs=2000)
        pulsar.fit(), pulsar.residuals(), pulsar.designmatrix(updatebats=False)
        os._exit(0)
    assert os.wait()[1] == 0
"""


def injection():
    """injection and amplitude fit for the paper's 500 long-arm pulsars, in one process"""
    if not works("tempo2"):
        raise CannotRun("run `ptamap install-tempo2`")
    catalogue, config = shell(500, 1, 5, stream(0)), Config()
    blocks = (
        scope_of(config).at(array="long").sources,
        None,
        config.observation.model_dump(),
        config.noise.model_dump(),
    )

    def run(engine):
        timing = simulated_residuals(catalogue, 1, "long", engine, *blocks)
        ptamap.fit_amplitudes(timing, [1e-8])
        return timing

    builtin, ours = timed(lambda: run("builtin"), 3)
    tempo2, theirs = timed(lambda: run("tempo2"))
    speed_up("the Tempo2 engine", ours, theirs, 100)
    report(
        "rms difference from it, ns",
        1e9 * float((builtin.residual_s - tempo2.residual_s).std()),
        tempo2.engine_version,
        at_most=1,
    )
    with tempfile.TemporaryDirectory() as folder:
        for pulsar in pulsars_of(builtin):
            write_mock(Path(folder), pulsar, 10.0, 20.0, builtin.epoch_mjd)
        command, environment = [sys.executable, "-c", _PLAIN_LIBSTEMPO], os.environ | _FRESH_MEMORY | _ONE_THREAD
        plain = timed(lambda: subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True))[1]
    report("the Tempo2 engine's time over plain libstempo's", theirs / plain, f"{plain:.3g} s", at_most=0.6)
