"""The ways to install ptamap, each as far as the paper's figures."""

import base64
import os
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from installed import install, typed, user_environment
from runner import MAPS, ROOT, SMALL, configure

from ptamap.io import store
from ptamap.io.engines.installation import install_from_conda_forge

pytestmark = pytest.mark.long


def assert_is_the_paper(results, engine):
    names = ["sensitivity_regimes", "psf_ideal", "mode_sensitivity_mpta", "psf_mpta", "singular_values"]
    names += [f"map_{array}_{model}" for array in ("long", "short") for model in ("earth", "full")]
    assert all((results / f"figures/{name}.{kind}").stat().st_size > 1e4 for name in names for kind in ("pdf", "png"))
    claims = pd.read_csv(results / "claims.csv")
    assert list(claims) == ["claim", "paper", "measured", "verdict"] and claims.measured.dtype == float
    assert claims.verdict.value_counts().to_dict() == {"agrees": 28, "paper is wrong": 7}
    assert {store.read(results / f"arrays/{name}/residuals.nc").engine for name in ("long", "short")} == {engine}


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_init_and_run_in_an_empty_folder(origin, tmp_path):
    site, folder = install(tmp_path, origin), tmp_path / "empty folder"
    folder.mkdir()

    def ptamap(*arguments):
        return typed(shlex.join(["ptamap", *arguments]), site, folder)

    assert "ptamap init" in ptamap("run").stderr
    assert ptamap("init", "--extras").returncode == 0
    assert (
        "# Settings of ptamap" in (folder / "config.yaml").read_text()
        and (folder / "workflow/profiles/slurm/config.yaml").exists()
    )
    planned = ptamap("run", "paper", "--dry-run")
    assert planned.returncode == 0 and "psf_mpta" in planned.stdout and str(site) in planned.stdout + planned.stderr
    done = ptamap("run", "paper", "--cores", "2", "--config", "results_dir=paper")
    assert done.returncode == 0, done.stderr
    assert_is_the_paper(folder / "paper", "builtin")
    written = (configure(folder, SMALL) / "config.yaml").read_text()
    assert ptamap("init").returncode == 1 and (folder / "config.yaml").read_text() == written
    made = MAPS.replace("maps.nc", "design.nc")
    done = ptamap("run", made, "--cores", "2", "--config", "seed=5", "maps.lmax=3")
    assert done.returncode == 0, done.stderr
    assert (store.read(folder / made).seed, store.read(folder / made).lmax) == (5, 3)
    assert done.stderr.endswith("ptamap results are in results.\n") and "wildcards:" not in done.stderr


def test_make_in_a_fresh_clone_does_without_tempo2_until_it_can_have_it(tempo2, tmp_path):
    clone = tmp_path / "my clone"
    shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(".*", "__pycache__", "results", "data"))
    residuals = "results/arrays/stochastic/residuals.nc"

    def run(*command, **variables):
        done = subprocess.run(command, cwd=clone, env=user_environment() | variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    def make(*arguments, **variables):
        return run("make", f"PYTHON={shlex.quote(sys.executable)}", "CORES=2", *arguments, **variables)

    assert "Tempo2" not in make("install", "SKIP_TEMPO2=1")
    said = make(f"ARGS={residuals}", CXX="no-such-compiler")
    (reason,) = (line for line in said.splitlines() if "Tempo2" in line)
    assert "needs a C++ compiler" in reason and store.read(clone / residuals).engine == "builtin"
    assert not (clone / ".venv/tempo2").exists()

    # As from the shell of someone whose earlier Tempo2 is gone.
    make("report", TEMPO2=str(tmp_path / "gone"))
    assert_is_the_paper(clone / "results", "tempo2")
    assert store.read(clone / residuals).engine == "tempo2"
    page = (clone / "report.html").read_text()
    assert all(path.name in page for path in clone.glob("results/figures/*.png"))
    assert base64.b64encode((clone / "results/claims.html").read_bytes()).decode()[:40] in page

    assert "Nothing to be done" in run(".venv/bin/snakemake", "--cores", "2")
    chosen = "from ptamap.io.engines.availability import choose_engine; print(choose_engine('auto'))"
    assert run(".venv/bin/python", "-c", chosen) == "tempo2\n"
    assert "times long with the builtin engine" in make("SKIP_TEMPO2=1", "ARGS=--dry-run")
    shutil.rmtree(clone / ".venv")


def test_conda_gives_its_jobs_a_tempo2_that_the_main_process_lacks(tempo2, tmp_path):
    site, conda = install(tmp_path), tmp_path / "conda"
    folder = configure(tmp_path / "run", {"paper": {"enabled": False}, "arrays": {"mine": {"count": 3}}})
    install_from_conda_forge("conda", conda)
    # conda is to ask conda-forge alone, and to keep its files here.
    variables = {"CONDA_DEFAULT_CHANNELS": "conda-forge", "CONDA_NUMBER_CHANNEL_NOTICES": "0"}
    variables |= {"CONDA_NOTIFY_OUTDATED_CONDA": "false", "CONDA_REGISTER_ENVS": "false", "PIP_NO_CACHE_DIR": "1"}
    variables |= {"CONDA_PKGS_DIRS": str(conda / "pkgs"), "PATH": f"{os.environ['PATH']}{os.pathsep}{conda / 'bin'}"}
    command = "ptamap run results/arrays/mine/residuals.nc"
    assert "with the builtin engine" in typed(f"{command} --dry-run", site, folder, **variables).stderr
    done = typed(f"{command} --sdm conda", site, folder, **variables)
    assert done.returncode == 0, done.stderr
    assert store.read(folder / "results/arrays/mine/residuals.nc").engine_version.startswith("Tempo2")
    for large in (conda, folder / ".snakemake"):
        shutil.rmtree(large)
