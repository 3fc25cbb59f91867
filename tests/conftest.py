import os
from pathlib import Path

import pytest

if "PYTEST_XDIST_WORKER" in os.environ:  # each worker has a core, and no more
    os.environ.setdefault("OMP_NUM_THREADS", "1")

import npp
from baselines import simulate_catalog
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


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in a scratch folder, and gives its exit code, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run
