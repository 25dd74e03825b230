"""Where Tempo2 cannot be installed, one line says why. test_install.py installs it for real."""

import os
import socket
import subprocess
import sys

import pytest

from ptamap import cli
from ptamap.io.engines import installation

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Tempo2 is installed on Linux only")


@pytest.fixture
def reason(monkeypatch, tmp_path):
    """What `ptamap install-tempo2` ends with in an empty environment, whose compiler accepts anything."""
    monkeypatch.setattr(installation, "tempo2_loads", lambda: False)
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "environment"))
    monkeypatch.setattr(sys, "argv", ["ptamap", "install-tempo2"])
    monkeypatch.setenv("CXX", "true")

    def run():
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        (line,) = stopped.value.code.splitlines()
        assert "the built-in engine" in line and not (tmp_path / "environment").exists()
        return line

    return run


@pytest.mark.parametrize(
    ("compiler", "words"),
    [("no-such-compiler", "`no-such-compiler` does not run"), ("sh -c '! grep -q Python.h'", "Python's headers")],
)
def test_a_missing_compiler_or_header_is_named_before_any_download(reason, monkeypatch, compiler, words):
    monkeypatch.setenv("CXX", compiler)
    assert words in reason()


def test_another_platform_is_told_so(reason, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert "Linux only" in reason()


def test_a_channel_that_never_answers_is_given_up(reason, monkeypatch, tmp_path):
    monkeypatch.setattr(installation, "_CHANNEL_TIMEOUT_S", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for name in ("https_proxy", "HTTPS_PROXY"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{silent.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("RATTLER_CACHE_DIR", str(tmp_path / "cache"))
        assert "conda-forge did not supply tempo2=2025.02.1 (no answer in 0.3 s)" in reason()


@pytest.mark.parametrize(("theirs", "used"), [(None, "é's"), ("", "é's"), ("gone", "é's"), ("own", "own")])
def test_a_user_s_own_runtime_folder_is_kept_if_it_is_one(tmp_path, theirs, used):
    (tmp_path / "own/ephemeris").mkdir(parents=True)
    (tmp_path / "a.pth").write_text(installation._SET_RUNTIME.format("é's"), "ascii")
    environment = {key: value for key, value in (os.environ | {"TEMPO2": theirs}).items() if value is not None}
    program = f"import os, site; site.addsitedir('.'); assert os.environ['TEMPO2'] == {used!a}"
    subprocess.run([sys.executable, "-S", "-c", program], cwd=tmp_path, env=environment, check=True)
