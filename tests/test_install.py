"""The packaged workflow, outside the checkout."""

import os
import subprocess
import sys
import sysconfig

import pytest
from runner import MAPS, ROOT, SMALL, configure

from ptamap.io import store


@pytest.mark.parametrize("origin", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_init_and_run_in_an_empty_folder(origin, tmp_path):
    pytest.importorskip("uv", reason="building and installing needs uv: pip install uv")
    uv, python = [sys.executable, "-m", "uv", "--quiet"], tmp_path / "my env/bin/python"
    if origin == "wheel":
        subprocess.run([*uv, "build", "--out-dir", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    subprocess.run([*uv, "venv", "--python", sys.executable, tmp_path / "my env"], check=True)
    subprocess.run([*uv, "pip", "install", "--python", python, "--no-deps", package], check=True)
    # Borrow the dependencies. A folder named in a .pth file does not bring along its editable checkout.
    (site,) = tmp_path.glob("my env/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    folder = tmp_path / "empty folder"
    folder.mkdir()

    def ptamap(*arguments):
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        return subprocess.run(
            [python.with_name("ptamap"), *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )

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
