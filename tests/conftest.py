import os
from pathlib import Path

import pytest

if "PYTEST_XDIST_WORKER" in os.environ:  # each worker has a core, and no more
    os.environ.setdefault("OMP_NUM_THREADS", "1")

import npp
from baselines import simulate_catalog, simulate_located_catalog
from npp.cli import main


@pytest.fixture(scope="session")
def real():
    """The folder of reference data."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NPP_TEST_DATA", default)).resolve()
    if not folder.is_dir():
        reason = f"the reference data is not at {folder}; set NPP_TEST_DATA"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder


def pytest_collection_modifyitems(items):
    for item in items:
        if "real" in item.fixturenames:
            item.add_marker("realdata")


@pytest.fixture(scope="session")
def catalog():
    return simulate_catalog(days=150, K=0.012, alpha=1.4, b_value=1.0, m_max=5.5, step=0.1, seed=1)


@pytest.fixture(scope="session")
def task(catalog):
    return npp.CatalogTask.of(catalog, m_cut=1.0, m_target=1.4)


@pytest.fixture(scope="session")
def located():
    """With kernels that are wide beside the region, so that its edge matters."""
    wide = {"d": 40.0, "k0": 0.06, "tau": 30.0, "m_min": 1.0, "m_max": 5.0}
    return simulate_located_catalog(days=150, rate=3.5, n_faults=2, seed=1, **wide)


@pytest.fixture(scope="session")
def located_task(located):
    bent = [(10, -140), (10, -137.5), (11.3, -137.5), (11.5, -138.5), (12, -138.6), (12, -140)]
    return npp.CatalogTask.of(located, m_cut=1.0, m_target=1.2, region=bent)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in a scratch folder, and gives its exit code, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run
