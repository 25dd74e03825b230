import os
from pathlib import Path

# The tests run side by side, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Hundreds of jobs would each compile the library again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import numpy as np
import pytest
from astropy.utils import data, iers

from ptamap.io.engines.availability import works

iers.conf.auto_download = False
data.conf.allow_internet = False

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("PTAMAP_TEST_DATA", ROOT.parent / "shared" / "data"))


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
    items.sort(key=lambda item: item.path.stem not in ("test_lessons", "test_workflow_products", "test_install"))
    for item in items:
        fixtures = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
        if any(definitions[-1].scope == "module" for definitions in fixtures.values()):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def public_data():
    if not DATA.is_dir():
        pytest.skip("no public pulsar data: set PTAMAP_TEST_DATA (see docs/guides/development.md)")
    return DATA


@pytest.fixture(scope="session")
def tempo2():
    if not works("tempo2"):
        pytest.skip("no Tempo2: install libstempo and set TEMPO2")
    return "tempo2"


@pytest.fixture(params=["pint", "tempo2"])
def package(request):
    return request.getfixturevalue("tempo2") if request.param == "tempo2" else "pint"
