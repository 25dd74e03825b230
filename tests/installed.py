"""ptamap as a user installs it, outside the checkout."""

import os
import subprocess
import sys
import sysconfig

import pytest
from runner import ROOT


def install(folder, origin="wheel"):
    """Install from a wheel or from git into a new environment in this folder. Returns its site-packages."""
    uv, python = [sys.executable, "-m", "uv", "--quiet"], folder / "my env/bin/python"
    if origin == "wheel":
        subprocess.run([*uv, "build", "--out-dir", folder, ROOT], check=True)
        (package,) = folder.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    subprocess.run([*uv, "venv", "--python", sys.executable, folder / "my env"], check=True)
    subprocess.run([*uv, "pip", "install", "--python", python, "--no-deps", package], check=True)
    # Borrow the dependencies. A folder named in a .pth file brings along neither its editable checkout
    # nor its Tempo2.
    (site,) = folder.glob("my env/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return site


def user_environment():
    """This process's variables, without what the tests and ptamap have set in them."""
    ours = ("PYTHONPATH", "TEMPO2", "PTAMAP_", "MAKE", "MFLAGS", "SKIP_TEMPO2", "VIRTUAL_ENV")
    return {key: value for key, value in os.environ.items() if not key.startswith(ours)}


def typed(command, site, folder, **variables):
    """Run a line of shell in a folder, with the environment of that site-packages activated."""
    environment = user_environment() | variables
    environment["PATH"] = f"{site.parents[2] / 'bin'}{os.pathsep}{environment['PATH']}"
    return subprocess.run(["bash", "-c", command], cwd=folder, env=environment, capture_output=True, text=True)
