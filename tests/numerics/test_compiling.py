import os
import subprocess
import sys

import pytest

OUTER = """
from npp.numerics.compiling import compiled
from part import factor

@compiled
def scaled(x):
    return factor() * x

if __name__ == "__main__":
    print(scaled(2.0), sum(scaled.stats.cache_hits.values()))
"""
PART = """
from npp.numerics.compiling import inner

@inner
def factor():
    return {}
"""


def result_and_cache_hits(folder, factor, **environment):
    if not (folder / "outer.py").exists():  # older Numba goes by a file's time, not its content
        (folder / "outer.py").write_text(OUTER)
    if factor is not None:
        (folder / "part.py").write_text(PART.format(factor))
    environment = os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"} | environment
    call = [sys.executable, "outer.py"]
    return subprocess.check_output(call, cwd=folder, env=environment, text=True).split()


@pytest.mark.slow
def test_compiled_code_is_kept_until_a_file_that_it_calls_changes(tmp_path):
    assert result_and_cache_hits(tmp_path, 3) == ["6.0", "0"]
    assert result_and_cache_hits(tmp_path, None) == ["6.0", "1"]
    assert result_and_cache_hits(tmp_path, 5) == ["10.0", "0"]


def test_it_runs_where_nothing_can_be_cached(tmp_path):
    """A file in each folder's place stands for a read-only disk, which would not stop root."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    home = str(tmp_path / "home")
    assert result_and_cache_hits(tmp_path, 3, HOME=home, XDG_CACHE_HOME=home) == ["6.0", "0"]
