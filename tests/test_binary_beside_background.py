"""When a binary is detected, every product tells the same story."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from runner import configure, snakemake

from ptamap.maps.posterior.explanations import CLOSE

SOURCE = {"ra_deg": 60.0, "dec_deg": -20.0, "frequency_hz": 1.7e-8, "chirp_mass_msun": 1e9, "strain": 3e-14}


@pytest.mark.long
def test_the_background_the_maps_and_the_summary_take_the_joint_fit(tmp_path):
    (tmp_path / "galaxies.csv").write_text("name,ra_deg,dec_deg,frequency_nhz,distance_mpc\nelsewhere,240,50,5,300\n")
    array = {
        "count": 10,
        "observation": {"span_yr": 12, "cadence_days": 130},
        "noise": {"white_ns": 70},
        "injected_background": {"amplitude": 3e-15, "nside": 4},
        "sources": [SOURCE],
        "products": ["background", "binaries", "targets", "sky", "explanations"],
    }
    settings = {
        "paper": False,
        "engine": "builtin",
        "targets": "galaxies.csv",
        "noise_fit": {"use": "fitted", "harmonics": 8, "gamma": 13 / 3, "chains": 2, "effective_draws": 100},
        "sky": {"lmax": 4, "nside": 4, "draws": 4},
        "background": {"frequency_count": 7, "lmax": 1, "root_lmax": 1, "null_skies": 19},
        "binary_search": {"count": 1},
        "arrays": {"m": array},
    }
    snakemake(configure(tmp_path, settings))
    folder = tmp_path / "results/arrays/m"
    summary, binary = html.unescape((folder / "summary.html").read_text()), pd.read_csv(folder / "binaries.csv").iloc[0]
    alone = xr.load_dataset(folder / "noise/fit.nc")
    assert binary.detected and alone.binaries.startswith("None")
    quoted = float(re.search(r"A common process from [^,]+ nHz, with log₁₀ A = (\S+)", summary)[1])
    assert quoted == pytest.approx(binary.background_log10_amplitude, abs=0.02)
    assert abs(quoted - np.log10(3e-15)) < 0.2 and alone.log10_amplitude.median() > quoted + 0.2
    assert abs(np.log10(xr.load_dataset(folder / "background/fit.nc").isotropic_amplitude) - quoted) < 0.15
    assert "Do not quote its amplitude" in summary

    spots = pd.read_csv(folder / "sky/tensor_spots.csv")
    brightest = spots.loc[spots.spot_statistic.idxmax()]
    assert abs(brightest.frequency_hz - 1.7e-8) < 2e-9 and brightest.spot_corrected_p_value < 1e-4
    assert re.search(r"The correlated signal, from 2.\d+ to \S+ nHz", summary)
    assert not re.search("Disfavoured: [^.]*point source", summary)
    # The summary lists what is disfavoured only after a tie, so the ranking is read from the table.
    standing = pd.read_csv(folder / "sky/explanations.csv", index_col=["explanation", "question"]).standing
    assert standing["point source", "correlated signal"] == "best"
    assert standing["point source", "brightest spot"] in ("best", CLOSE)

    limits = pd.read_csv(folder / "strain_limits.csv")
    headline = 1e-9 * float(re.search(r"is lowest at (\S+) nHz", summary)[1])
    assert abs(headline - 1.7e-8) > 3e-9 and limits.near_binary[(limits.frequency_hz - 1.7e-8).abs().idxmin()]
    assert "elsewhere has the largest Bayes factor for a binary of the 1 searched, at 5 nHz" in summary
    assert pd.read_csv(folder / "targets.csv").chirp_mass_limit_msun[0] > 1e8
