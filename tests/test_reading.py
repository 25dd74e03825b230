import json
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import xarray as xr
from mocks import said, uneven_pulsar, write_feather
from skies import vector

import ptamap
from ptamap.errors import InputError
from ptamap.io import store
from ptamap.timing.pulsars import pulsars_of
from workflow.scripts.timing import steps as timing_steps


@pytest.fixture
def feathers(tmp_path, rng):
    pulsars = [
        uneven_pulsar(rng, "J1", A_efac=2.0, B_2_efac=1.0),
        uneven_pulsar(rng, "J10", years=5, A_efac=3.0, odd=1, C_efac=1),
    ]
    for i, pulsar in enumerate(pulsars):
        write_feather(tmp_path / f"{pulsar.name}.feather", pulsar, phi=float(i), pdist=[1.0, [0.2, 1e-6][i]])
    return tmp_path, pulsars


def test_feather_files_come_through_whole_with_their_gaps_reported(feathers):
    folder, pulsars = feathers
    timing, notes = said(ptamap.read_timing, folder)
    for phi, (before, after) in enumerate(zip(pulsars, pulsars_of(timing), strict=True)):
        np.testing.assert_allclose(after.position_deg, np.degrees([phi, np.pi / 2 - 1]), atol=1e-9)
        for name, value in vars(replace(before, position_deg=after.position_deg)).items():
            np.testing.assert_equal(getattr(after, name), value)
    np.testing.assert_equal(timing.distance_kpc.values, [np.nan, 1.0])
    assert "J10_odd, J10_C_efac." in notes and "fits them: J10 B_2." in notes


@pytest.mark.parametrize("content", [{"J1_A_efac": 5, "gw_gamma": 4.3}, {"J1": {"A_efac": "5"}, "gw_gamma": 4.3}])
def test_a_json_file_replaces_the_dictionaries_that_it_names(feathers, content):
    folder, _ = feathers
    (folder / "noise.json").write_text(json.dumps(content), encoding="utf-16")
    timing, notes = said(ptamap.read_timing, folder, folder / "noise.json")
    assert [float(p.noise[f"{p.name}_A_efac"]) for p in pulsars_of(timing)] == [5, 3]
    assert "gw_gamma" in notes and "J1 B_2" in notes


@pytest.mark.parametrize(
    "text, message",
    [
        ('{"J1_A_efac": 1', "line 1: not valid JSON"),
        ("[1]", "one JSON object"),
        ('{"J9_efac": 1}', "no parameter of these pulsars"),
        ('{"J1_A_efac": NaN}', "J1_A_efac is nan"),
        ('{"J1_A_log10_ecorr": 1e-7}', "log10 of seconds"),
        ('{"J1_A_efac": 1, "J1_A_efac": 2}', "twice"),
        ('{"J1_A_efac": 1, "J1": {"A_efac": 2}}', "twice"),
        ('{"J1_red_noise_gamma": "steep"}', "'steep', but must be a number"),
        ('{"J1_efac": 1, "conventions": "epta"}', 'can only be "enterprise"'),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_bad_noise_files(feathers, text, message):
    (feathers[0] / "noise.json").write_text(text)
    with pytest.raises(InputError, match=f"noise.json.*{message}"):
        ptamap.read_timing(feathers[0], feathers[0] / "noise.json")


def test_damaged_feather_files(feathers):
    folder, (pulsar, _) = feathers
    path = folder / "J1.feather"
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"J1\.feather is cut short"):
        ptamap.read_timing(folder)
    write_feather(path, replace(pulsar, residual_s=np.where(np.arange(180) == 7, np.nan, 0.0)))
    with pytest.raises(InputError, match=r"J1\.feather: 1 of 180 TOAs have residuals that are NaN.*TOA 8"):
        ptamap.read_timing(folder)


def test_a_catalogue_lends_its_distances_by_name_or_position(feathers):
    folder, _ = feathers
    (folder / "list.csv").write_text(f"name,ra_deg,dec_deg,DIST,DIST_ERR\nB1,0,{90 - np.degrees(1)},2.5,0.001\n")
    merged, notes = said(timing_steps.listed_catalogue, str(folder / "list.csv"), str(folder))
    assert merged.distance_kpc.values.tolist() == [2.5, 1.0] and "J10" in notes


RED = {"red_noise_log10_A": -13.0, "red_noise_gamma": 4.0, "red_components": 9}
DM = {"dm_gp_log10_A": -13.5, "dm_gp_gamma": 2.0}
WHITE = {"A_efac": 2.0, "A_log10_ecorr": -6.0}


@pytest.mark.parametrize(
    "given, expected, warning",
    [
        ({"A_efac": 1.0}, WHITE | RED | DM | {"A_efac": 1.0}, "own terms are kept for J1 (dm, ecorr, red)"),
        (
            {"rn_log10_A": -14.0, "rn_gamma": 3.0},
            WHITE | DM | {"rn_log10_A": -14.0, "rn_gamma": 3.0, "red_components": 9},
            "own terms are kept for J1 (dm, ecorr, efac)",
        ),
        ({"efac": 1.0} | DM, {"efac": 1.0} | DM, "removes terms from J1 (ecorr, red)"),
    ],
)
def test_a_noise_file_takes_no_term_away_in_silence(tmp_path, rng, given, expected, warning):
    write_feather(tmp_path / "J1.feather", uneven_pulsar(rng, "J1", **WHITE, **RED, **DM))
    (tmp_path / "noise.json").write_text(json.dumps({"J1": given}))
    timing, notes = said(ptamap.read_timing, tmp_path, noise=tmp_path / "noise.json", check=False)
    assert pulsars_of(timing)[0].noise == {f"J1_{key}": value for key, value in expected.items()} and warning in notes


def test_a_folder_of_noise_files(feathers):
    folder = feathers[0] / "noise"
    folder.mkdir()
    for name, density in (("J1", 4.0), ("J10", 7.0), ("J0101+0101", 1.0)):
        content = {f"{name}_efac": 1.5, "n_earth": density, "nmodel": 0.3}
        (folder / f"{name}_noise.json").write_text(json.dumps(content))
    timing, notes = said(ptamap.read_timing, feathers[0], folder)
    assert [p.noise[f"{p.name}_n_earth"] for p in pulsars_of(timing)] == [4, 7] and "belong to none" not in notes
    (folder / "more.json").write_text('{"J1_efac": 2}')
    with pytest.raises(InputError, match=r"J1_noise\.json and more\.json give different values of J1_efac"):
        ptamap.read_timing(feathers[0], folder)


@pytest.mark.filterwarnings("ignore")
def test_pulsars_are_excluded_by_name_from_folders_and_stored_files(feathers):
    folder, _ = feathers
    store.write(ptamap.read_timing(folder), folder / "residuals.nc")
    (folder / "J1.feather").write_text("broken")
    kept = ptamap.read_timing(folder, exclude=["J1"])
    stored = ptamap.read_timing(folder / "residuals.nc", exclude=["J1"])
    assert kept.pulsar.values.tolist() == ["J10"]
    xr.testing.assert_equal(stored, kept)
    for path in (folder, folder / "residuals.nc"):
        with pytest.raises(InputError, match="J7"):
            ptamap.read_timing(path, exclude=["J1", "J7"])


@pytest.mark.parametrize("as_noise", [False, True])
def test_pickles_are_never_opened(feathers, as_noise):
    path = feathers[0] / "psrs.pkl"
    path.write_bytes(b"\x80\x04N.")
    with pytest.raises(InputError, match="pickle, which is never opened"):
        ptamap.read_timing(feathers[0], path) if as_noise else ptamap.read_timing(path)


def write_hdf5(path, pulsar, order, without=None):
    """A file laid out as NANOGrav's, with its TOAs in this order."""
    datasets = {
        "Name": np.array([pulsar.name]),
        "TOAs in seconds": pulsar.time_s[order],
        "TOA uncertainties": pulsar.error_s[order],
        "Residuals": pulsar.residual_s[order],
        "Radio frequencies": pulsar.radio_mhz[order],
        "Design matrix": pulsar.design[order],
        "Pulsar sky position": vector(1.0, 2.0),
        "Estimated distance": np.array([1.5, 0.1]),
        "Flags/f": pulsar.backend[order],
    }
    with netCDF4.Dataset(path, "w") as file:
        for size in {size for values in datasets.values() for size in values.shape}:
            file.createDimension(f"n{size}", size)
        for name, values in datasets.items():
            if name != without:
                kind = str if values.dtype.kind == "U" else float
                file.createVariable(name, kind, [f"n{size}" for size in values.shape])[:] = values


@pytest.mark.filterwarnings("ignore")
def test_an_hdf5_file_with_its_dictionary_equals_the_feather_file(tmp_path, rng):
    pulsar = uneven_pulsar(rng, "J1", **WHITE, **RED | {"red_noise_gamma": -4.0})
    for kind in ("hdf5", "feather"):
        (tmp_path / kind).mkdir()
    write_feather(tmp_path / "feather/J1.feather", pulsar, pdist=[1.5, 0.1])
    write_hdf5(path := tmp_path / "hdf5/J1.hdf5", pulsar, order := rng.permutation(180))
    (tmp_path / "hdf5/dictionary.json").write_text(json.dumps(pulsar.noise))
    xr.testing.assert_equal(ptamap.read_timing(tmp_path / "hdf5"), ptamap.read_timing(tmp_path / "feather"))
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match=r"J1\.hdf5 is cut short"):
        ptamap.read_timing(path.parent)
    path.unlink()
    write_hdf5(path, pulsar, order, without="Residuals")
    with pytest.raises(InputError, match=r"J1\.hdf5 has no numeric dataset 'Residuals'"):
        ptamap.read_timing(path.parent)


def test_nanograv_s_hdf5_files_equal_its_feather_files(public_data):
    hdf5, notes = said(ptamap.read_timing, public_data / "ng15_hdf5_sample")
    feather = said(ptamap.read_timing, public_data / "ng15_sample")[0].sel(pulsar=hdf5.pulsar)
    ours, theirs = (ptamap.fit_amplitudes(timing, [1e-8, 2e-8]) for timing in (hdf5, feather))
    assert hdf5.sizes["pulsar"] == 3 and "not used" not in notes
    for name in ("ra_deg", "dec_deg", "distance_kpc", "variance"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-5)
    # The residuals in the two kinds of file differ by about a nanosecond.
    assert (np.abs(ours.amplitude - theirs.amplitude) < 0.003 * np.sqrt(theirs.variance)).all()


def test_complex_numbers_of_either_precision_are_stored(tmp_path):
    values = np.array([1 + 2j, -3.5j])
    written = xr.Dataset({"double": ("x", values), "single": ("x", values.astype(np.complex64), {"units": "1"})})
    store.write(written, tmp_path / "a.nc")
    xr.testing.assert_identical(store.read(tmp_path / "a.nc").drop_attrs(deep=False), written)
