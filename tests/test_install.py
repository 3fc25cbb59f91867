import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = (sys.executable, "-m", "pip", "--quiet")

pytestmark = pytest.mark.slow


def runs_from_another_folder(requirement, tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    work.mkdir()
    subprocess.run([*PIP, "install", "--no-deps", "--target", site, requirement], check=True)
    options = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}, "check": True}
    probe = "from npp.cli.config import CONFIG_DIR; print(CONFIG_DIR)"
    where = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, **options)
    assert Path(where.stdout.strip()) == site / "npp" / "conf"
    small = ["data.days=100", "data.m_target=1.5", "trainer.max_epochs=1", "output_dir=out"]
    subprocess.run([sys.executable, site / "bin" / "npp", "run", *small], **options)
    return (work / "out" / "report.html").exists()


def test_the_wheel_holds_two_packages_and_runs(tmp_path):
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    tops = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"npp", "baselines"}
    assert runs_from_another_folder(wheel, tmp_path)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_an_install_from_a_git_url_runs(tmp_path):
    assert runs_from_another_folder(f"git+{ROOT.as_uri()}", tmp_path)


def test_it_runs_from_a_read_only_install_without_a_home(tmp_path):
    """Files in the place of the cache folders stand for a disk that even root cannot write."""
    for package in ("npp", "baselines"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    for folder in [*(path.parent for path in tmp_path.rglob("__init__.py")), tmp_path]:
        (folder / "__pycache__").touch()
    nowhere = str(tmp_path / "__pycache__")
    environment = os.environ | {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": ""}
    program = "import baselines as b; b.ETAS().fit(b.simulate_catalog(days=50)); print(b.__file__)"
    where = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment)
    assert where.decode().startswith(str(tmp_path))
