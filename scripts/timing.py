"""Measuring time and memory."""

import gc
import multiprocessing
import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any


def peer_python(name: str, *requirements: str) -> Path:
    """Give the Python of a peer's own environment, since it may pin other versions than ours."""
    environments = os.environ.get("NPP_PEER_ENVS", Path(__file__).parents[1] / "build")
    python = Path(environments, name, "bin", "python")
    if not (installed := python.parents[1] / ".installed").exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        for requirement in requirements:
            subprocess.run([python, "-m", "pip", "install", "--quiet", requirement], check=True)
        installed.touch()
    return python


def seconds(work: Callable[[], Any], repeat: int = 1) -> float:
    return min(timeit.repeat(work, gc.enable, number=1, repeat=repeat))


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call it in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 2**20


def command(*words: Any, **environment: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        call = [sys.executable, "-m", "npp", *map(str, words)]
        # An installed package has its bytecode, so a checkout may keep its own too.
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
        options = {"cwd": folder, "env": environment, "capture_output": True}
        return seconds(partial(subprocess.run, call, check=True, **options))
