import os
import shutil
from functools import partial
from pathlib import Path

# The tests run side by side, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Hundreds of jobs would each compile the library again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import numpy as np
import pytest
from astropy.utils import data, iers

from ptamap.io.engines.availability import works
from ptamap.sources.binaries import candidates, scan, search, survey
from ptamap.sources.binaries.effort import Effort

iers.conf.auto_download = False
data.conf.allow_internet = False

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("PTAMAP_TEST_DATA", ROOT.parent / "shared" / "data"))
NO_DATA = "no public pulsar data: set PTAMAP_TEST_DATA (see docs/guides/development.md)"


def _reseeded(seed=None, plain=np.random.default_rng):
    """Another generator for the same seed."""
    if seed is None or isinstance(seed, np.random.Generator):
        return plain(seed)
    return plain([*plain(seed).integers(2**32, size=4), int(os.environ["PTAMAP_TEST_SEED"])])


# A test must hold for any seed. This variable gives other random numbers to the tests and to the library in them.
if os.environ.get("PTAMAP_TEST_SEED"):
    np.random.default_rng = _reseeded


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Start the slow workflows first, and keep tests that share a module's fixture in one process."""
    slow = "test_lessons", "test_install", "test_workflow_products", "test_every_rule"
    items.sort(key=lambda item: item.path.stem not in slow)
    for item in items:
        fixtures = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
        if any(definitions[-1].scope == "module" for definitions in fixtures.values()):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI, only the lack of public data may skip a test."""
    report = yield
    if report.skipped and os.environ.get("CI") and NO_DATA not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"No test may skip in CI: {report.longrepr}"
    return report


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def public_data():
    if not DATA.is_dir():
        pytest.skip(NO_DATA)
    return DATA


@pytest.fixture(scope="session")
def tempo2():
    if not works("tempo2"):
        pytest.skip("no Tempo2: run `ptamap install-tempo2`")
    return "tempo2"


@pytest.fixture
def tempo2_program(tempo2, monkeypatch):
    """Puts the program tempo2 that goes with $TEMPO2 on the path, after any that is there."""
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}{os.pathsep}{Path(os.environ['TEMPO2'], '../../bin')}")
    if not shutil.which("tempo2"):
        pytest.skip("no program tempo2 on the path")


@pytest.fixture(params=["pint", "tempo2"])
def package(request):
    return request.getfixturevalue("tempo2") if request.param == "tempo2" else "pint"


@pytest.fixture(scope="module")
def hurried():
    """Searches for binaries with shorter chains than a user gets."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            search, "BinarySearch", partial(candidates.BinarySearch, effort=Effort(128, 2, 32, 1, 10), most_runs=2)
        )
        patch.setattr(survey, "ROUGH", Effort(96, 2, 24, 1, 2))
        patch.setattr(search, "_LIMIT_NOISES", 1)
        patch.setattr(search, "_LIMIT_WORK", 0)
        patch.setattr(scan, "_ORDER", 2)
        yield
