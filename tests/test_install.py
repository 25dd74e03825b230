"""The packaged workflow, outside the checkout."""

import shlex

import pytest
from installed import install, typed
from runner import MAPS, SMALL, configure

from ptamap.io import store


@pytest.mark.parametrize("origin", ["wheel", pytest.param("git", marks=pytest.mark.long)])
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
    written = (configure(folder, SMALL) / "config.yaml").read_text()
    assert ptamap("init").returncode == 1 and (folder / "config.yaml").read_text() == written
    made = MAPS.replace("maps.nc", "design.nc")
    done = ptamap("run", made, "--cores", "2", "--config", "seed=5", "maps.lmax=3")
    assert done.returncode == 0, done.stderr
    assert (store.read(folder / made).seed, store.read(folder / made).lmax) == (5, 3)
    assert done.stderr.endswith("ptamap results are in results.\n") and "wildcards:" not in done.stderr
