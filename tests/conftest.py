import os
from pathlib import Path

import numpy as np
import pytest
from astropy.utils import data, iers

iers.conf.auto_download = False
data.conf.allow_internet = False

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("PTAMAP_TEST_DATA", ROOT.parent / "shared" / "data"))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def public_data():
    if not DATA.is_dir():
        pytest.skip("no public pulsar data: set PTAMAP_TEST_DATA (see docs/development.md)")
    return DATA
