"""A blind search for binaries with all the defaults, and so with the effort that a user gets."""

import numpy as np
import pytest
from mocks import offset_deg, simulated

import ptamap
from ptamap.response.directions import angles
from ptamap.simulate.populations import shell

BINARY = {"ra_deg": 310.0, "dec_deg": 20.0, "frequency_hz": 2.3e-8, "chirp_mass_msun": 1e9, "strain": 1.5e-14}
BINARY |= {"inclination_deg": 50.0, "polarisation_deg": 20.0, "phase_deg": 200.0}


@pytest.mark.long
def test_a_binary_beside_a_background_is_found_where_it_is_and_no_second_one(rng):
    catalogue = shell(12, 0.5, 2, rng)
    catalogue["distance_err_kpc"] = 0.2 * catalogue.distance_kpc
    observation, background = {"span_yr": 12, "cadence_days": 45}, {"amplitude": 2.4e-15}
    timing = simulated(catalogue, sources=[BINARY], sky=background, observation=observation, white_ns=100)
    found = ptamap.find_binaries(timing)
    binary, second = found.isel(source=0), found.isel(source=1)
    assert binary.detected and binary.log_bayes_factor > 10 * binary.log_bayes_factor_error
    # Noise alone passes the threshold of 0.01 now and then, but not by this much.
    assert second.false_alarm_probability > 1e-4 and second.log_bayes_factor < 5
    # In the thinnest of Gaussian regions, 2.5 times the 90% radius is 4.1σ. And the region is no guess.
    offset = offset_deg(binary, *angles(BINARY["ra_deg"], BINARY["dec_deg"]))
    assert offset < 2.5 * binary.radius90_arcmin / 60 and binary.area90_deg2 < 0.05 * 41253
    for name, unit, widest in (("frequency", "_hz", 0.03), ("strain", "", 1.2)):
        low, middle, high = (binary[f"{name}{end}{unit}"] / BINARY[name + unit] for end in ("_low", "", "_high"))
        assert abs(middle - 1) < high - low < widest
    # The background is measured beside the binary, whatever its index: at 3 nHz, 12 pulsars give it to some 20%.
    at_3_nhz = binary.background_log10_amplitude + (binary.background_gamma - 13 / 3) / 2 * np.log10(31.7 / 3)
    assert at_3_nhz == pytest.approx(np.log10(2.4e-15), abs=0.35)
