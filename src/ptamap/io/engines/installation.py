"""Installing Tempo2 and libstempo inside this Python's environment, for `ptamap install-tempo2`.

Tempo2 is conda-forge's package, which py-rattler unpacks without a conda program. libstempo is compiled against it.
"""

import asyncio
import importlib.util
import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

from ptamap.errors import InputError
from ptamap.files import write_text
from ptamap.io.engines.availability import tempo2_loads

# environment.yml names the same versions.
TEMPO2, LIBSTEMPO = "tempo2=2025.02.1", "libstempo==2.5.1"
# A firewall that drops packets never answers, whereas the channel's index takes a few seconds.
_CHANNEL_TIMEOUT_S = 20
# Python runs this line of a .pth file whenever it starts. A user's own $TEMPO2, with their clock files, is kept.
_SET_RUNTIME = (
    "import os; os.path.isdir(os.environ.get('TEMPO2', '') + '/ephemeris') or os.environ.update(TEMPO2={!a})\n"
)


def _check_tools() -> None:
    """Refuse at once what would fail only after the download."""
    if sys.platform != "linux":
        raise InputError("it is set up on Linux only (elsewhere, try environment.yml)")
    if not all(map(importlib.util.find_spec, ("rattler", "uv"))):
        raise InputError("it needs ptamap's `tempo2` extra (run `pip install py-rattler uv`)")
    compiler = os.environ.get("CXX") or sysconfig.get_config_var("CXX") or "c++"
    command = f"{compiler} -x c++ -fsyntax-only -I {shlex.quote(sysconfig.get_path('include'))} -"
    if subprocess.run(command, shell=True, input=b"", capture_output=True).returncode:
        raise InputError(f"libstempo needs a C++ compiler, and `{compiler}` does not run (install one, or set $CXX)")
    if subprocess.run(command, shell=True, input=b"#include <Python.h>", capture_output=True).returncode:
        raise InputError("libstempo needs Python's headers (install python3-dev or python3-devel)")


def install_from_conda_forge(package: str, prefix: Path) -> None:
    """Unpack a package, and all that it needs, into a folder."""
    import rattler

    solving = rattler.solve(["conda-forge"], [package], virtual_packages=rattler.VirtualPackage.detect())
    try:
        records = asyncio.run(asyncio.wait_for(solving, _CHANNEL_TIMEOUT_S))
        asyncio.run(rattler.install(records, prefix, show_progress=False))
    # rattler's errors have no common base.
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or f"no answer in {_CHANNEL_TIMEOUT_S} s"
        raise InputError(f"conda-forge did not supply {package} ({cause})") from None


def _build_libstempo(prefix: Path) -> None:
    # Light optimisation halves the wait, and all the work is done in Tempo2's library anyway. The linker's option
    # makes that library win over any other Tempo2 in $LD_LIBRARY_PATH, whose structures may have another layout.
    flags = {"CFLAGS": "-O1 -g0", "CXXFLAGS": "-O1 -g0", "LDFLAGS": "-Wl,--disable-new-dtags"}
    environment = os.environ | {name: f"{os.environ.get(name, '')} {flag}" for name, flag in flags.items()}
    # No cache, since a cached wheel is tied to the Tempo2 that it was built for.
    options = ["--no-cache", "--python", sys.executable, "--reinstall-package", "libstempo", LIBSTEMPO]
    with (prefix / "libstempo.log").open("wb") as log:
        command = [sys.executable, "-m", "uv", "pip", "install", *options]
        if subprocess.run(command, env=environment | {"TEMPO2_PREFIX": str(prefix)}, stdout=log, stderr=log).returncode:
            raise InputError(f"libstempo did not build (see {log.name})")


def install_tempo2() -> None:
    """Make Tempo2 work in this Python, unless it does already. The error gives the reason where that cannot be."""
    if tempo2_loads():
        return
    _check_tools()
    prefix = Path(sys.prefix, "tempo2")
    install_from_conda_forge(TEMPO2, prefix)
    _build_libstempo(prefix)
    runtime = str(prefix / "share" / "tempo2")
    write_text(Path(sysconfig.get_path("purelib"), "ptamap_tempo2.pth"), _SET_RUNTIME.format(runtime))
    if not tempo2_loads():
        raise InputError(f"libstempo was built, but does not load (try `{sys.executable} -c 'import libstempo'`)")
