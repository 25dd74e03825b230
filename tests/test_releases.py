"""Releases by name, on git repositories that the tests make. Git may use no protocol but local files."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import yaml
from mocks import write_feather
from noisy_arrays import RED, WHITE, uneven_array
from runner import ROOT, configure, pending, snakemake

from ptamap.errors import InputError
from ptamap.io import git, store
from ptamap.timing.pulsars import pulsar_angles, pulsars_of
from workflow.scripts.common.config.arrays import scope_of
from workflow.scripts.common.config.schema import load
from workflow.scripts.releases import settings as releases
from workflow.scripts.releases.definitions import BUILT_IN, read_release

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "file")


@pytest.fixture
def origin(tmp_path, rng):
    """A repository's entry in a release. A later commit spoils its files."""
    folder, timing = tmp_path / "their data", uneven_array(rng, [WHITE | RED, WHITE, WHITE], epochs=30)
    (folder / "toas").mkdir(parents=True)
    for pulsar, theta, phi in zip(pulsars_of(timing), *pulsar_angles(timing), strict=True):
        write_feather(folder / f"toas/{pulsar.name}.feather", pulsar, theta, phi)
    (folder / "toas/chain.npy").write_text("not needed")

    def run(*words):
        settings = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", "-C", folder, *settings, *words], text=True).strip()

    run("init", "--quiet")
    run("config", "uploadpack.allowFilter", "true")
    run("add", ".")
    run("commit", "--quiet", "-m", "release")
    commit = run("rev-parse", "HEAD")
    (folder / "toas/P0001.feather").write_text("spoilt")
    run("commit", "--quiet", "-am", "later")
    return {"url": folder.as_uri(), "commit": commit, "paths": ["toas/*.feather"]}


def with_release(folder, origin, allow_downloads, **entry):
    release = {
        "citation": "The <Test> Collaboration",
        "pulsar_count": 3,
        "repositories": {"theirs": origin},
        "array": {"timing": "{theirs}/toas", "products": ["noise"], "noise_fit": {"harmonics": 3, "red": "stated"}},
        "published": [
            {"quantity": "gamma", "claim": "γ", "value": 3.5, "tolerance": 4, "source": "us", "second_hand": True}
        ],
    }
    settings = {"paper": {"enabled": False}, "allow_downloads": allow_downloads}
    configure(folder, settings | {"arrays": {"mine": {"release": "ours.yaml", **entry}}})
    (folder / "ours.yaml").write_text(yaml.safe_dump(release))
    return folder / f"data/releases/ours/theirs-{origin['commit'][:7]}"


def array(entry, **top):
    return scope_of(load(ROOT / "config.yaml", top | {"paper": {"enabled": False}, "arrays": {"mine": entry}})).at(
        array="mine"
    )


def test_a_download_has_only_its_paths_at_its_commit(tmp_path, origin, monkeypatch):
    monkeypatch.setenv("GIT_DEFAULT_HASH", "sha256")
    git.download(**origin, folder=tmp_path / "here/files")
    found = sorted(
        str(path.relative_to(tmp_path / "here")) for path in (tmp_path / "here").rglob("*") if path.is_file()
    )
    assert found == [f"files/toas/P000{number}.feather" for number in (1, 2, 3)]
    assert (tmp_path / "here/files/toas/P0001.feather").read_bytes().startswith(b"ARROW")


@pytest.mark.parametrize(
    ("change", "message"),
    [({"commit": "f" * 40}, "could not bring"), ({"paths": ["toas", "noise"]}, "has no noise at")],
)
def test_a_failed_download_leaves_nothing(tmp_path, origin, change, message):
    with pytest.raises(InputError, match=message):
        git.download(**origin | change, folder=tmp_path / "here/files")
    assert not list((tmp_path / "here").iterdir())


def test_an_interrupted_download_leaves_nothing(tmp_path, origin, monkeypatch):
    def interrupt(folder, paths):
        assert list(folder.glob(paths[0])) and not (tmp_path / "here/files").exists()
        raise KeyboardInterrupt

    monkeypatch.setattr(git, "lacking", interrupt)
    with pytest.raises(KeyboardInterrupt):
        git.download(**origin, folder=tmp_path / "here/files")
    assert not list((tmp_path / "here").iterdir())


def test_the_target_releases_only_downloads(tmp_path, origin):
    place = with_release(tmp_path / "run", origin, allow_downloads=True)
    assert "error" not in snakemake(tmp_path / "run", "releases")
    assert (place / "toas/P0001.feather").exists() and not (tmp_path / "run/results/arrays").exists()


@pytest.mark.long
def test_without_leave_the_printed_commands_fill_the_folder(tmp_path, origin):
    place = with_release(tmp_path / "run", origin, allow_downloads=False)
    said = snakemake(tmp_path / "run", fails=True)
    assert "allow_downloads: true" in said and "Traceback" not in said and not place.parent.exists()
    commands = "\n".join(line for line in said.splitlines() if line.startswith(("git ", "env ")))
    subprocess.run(["sh", "-ec", commands], cwd=tmp_path / "run", check=True)
    rules = pending(tmp_path / "run", "--forceall")
    assert {"noise_fit", "published_table"} <= rules and "retrieve" not in rules
    shutil.rmtree(place / "toas")
    assert "lacks toas/*.feather" in snakemake(tmp_path / "run", "-n", fails=True)


@pytest.mark.long
def test_one_command_goes_from_nothing_to_the_published_values_and_downloads_once(tmp_path, origin):
    brief = {"chains": 1, "draws": 100, "effective_draws": 10, "free_spectrum": False, "add_missing": False}
    place = with_release(tmp_path / "run", origin, allow_downloads=True, noise_fit=brief, last_mjd=57000)
    results = tmp_path / "run/results/arrays/mine"
    assert "Run the target `releases`" in snakemake(tmp_path / "run", "results/arrays/mine/compressed.nc", fails=True)
    assert pending(tmp_path / "run") == {"retrieve"} and not place.exists()
    snakemake(tmp_path / "run")
    table, fit = pd.read_csv(results / "published.csv"), store.read(results / "noise/fit.nc")
    assert table[["verdict", "second_hand"]].values.tolist() == [["agrees", True]]
    # The tolerance spans the whole prior, so any γ would agree.
    assert table.measured.item() == pytest.approx(np.median(fit.gamma), rel=1e-4)
    assert "The &lt;Test&gt; Collaboration" in (results / "summary.html").read_text()
    assert store.read(results / "residuals.nc").time_s.max() < 57000 * 86400
    assert np.isfinite(fit.red_gamma[0, 0]).values.tolist() == [True, False, False]
    shutil.rmtree(tmp_path / "their data")
    assert not pending(tmp_path / "run")


@pytest.mark.parametrize("name", ["nanograv15", "epta_dr2new", "ppta_dr3", "inpta_dr2"])
def test_a_name_is_all_that_an_array_needs(name):
    scope, release = array({"release": name}, releases_dir="my data"), read_release(name, "")
    assert scope.pulsars.timing.startswith(f"my data/{name}/") and "{" not in f"{scope.settings.clock_dir}"
    assert scope.settings.noise_fit.published == name and not scope.settings.sources
    assert len(releases.missing(scope)) == len(release.repositories) and release.citation and name in BUILT_IN


def test_an_array_s_keys_come_before_its_release_s_and_those_before_the_top_level():
    entry = {"release": "epta_dr2new", "timing": "mine", "noise_fit": {"red": "all"}}
    scope = array(entry, noise_fit={"harmonics": 20, "chains": 7})
    fit = scope.settings.noise_fit
    assert (scope.pulsars.timing, fit.red, fit.harmonics, fit.chains) == ("mine", "all", 9, 7)
    assert releases.missing(scope) == ["epta_dr2new/tutorial-cd4787d"]
    assert array(entry | {"noise_fit": {"gamma": 4}}).settings.noise_fit.published is None


def test_a_wrong_release_and_missing_pulsars_are_named(tmp_path):
    with pytest.raises(InputError, match=r"arrays\.mine\.release: there is no release epta\. Give one of epta_dr2new"):
        releases.missing(array({"release": "epta"}))
    (tmp_path / "own.yaml").write_text("array: {timing: x}\nrepositories: {a: {url: x, commit: main, paths: x}}")
    with pytest.raises(InputError, match=r"own\.yaml: repositories\.a\.commit"):
        releases.missing(array({"release": str(tmp_path / "own.yaml")}))
    (tmp_path / "one.feather").touch()
    assert "has 67 pulsars" in releases.remarks(array({"release": "nanograv15", "timing": str(tmp_path)}))[0]
