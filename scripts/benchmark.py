"""Measure speed and memory, and rewrite the tables of docs/speed.md. Run it on an idle machine."""

import gc
import multiprocessing
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from pages import Rows, real_task, rebuild

import npp
from baselines import ETAS, Sequence, simulate_catalog
from baselines.etas import pairwise
from baselines.etas.likelihood import Likelihood
from npp.data.split import Window

TRUTH = {"mu": 4.0, "K": 0.015, "alpha": 1.2, "c": 0.005, "p": 1.15}


def seconds(work: Callable[[], Any], repeat: int = 1) -> float:
    return min(timeit.repeat(work, gc.enable, number=1, repeat=repeat))


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call it in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 2**20


def command(*words: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        call = [sys.executable, "-m", "npp", *map(str, words)]
        return seconds(partial(subprocess.run, call, cwd=folder, check=True, capture_output=True))


@cache
def events(n: int) -> Any:
    return simulate_catalog(days=n / 5, b_value=1.0, **TRUTH).subset(slice(n))  # type: ignore[arg-type]


def etas_likelihood() -> Rows:
    from baselines.etas.batched import BatchedLikelihood

    theta, rows, previous = np.array(list(TRUTH.values())), [], None
    for n in (1_000, 10_000, 100_000, 1_000_000):
        sequence = Sequence.of(events(n), Window(0, events(n).times[-1] + 1), 1.0)
        fast = seconds(partial(Likelihood(sequence), theta), repeat=max(5, 200_000 // n))
        row = {"events": f"{n:,}", "Numba, ms": f"{fast * 1e3:.2f}"}
        row["growth"], previous = f"{fast / previous:.1f}×" if previous else "", fast
        if n <= 100_000:
            batched = partial(BatchedLikelihood([sequence]), np.array([0]), theta[None])
            row["torch, ms"] = f"{seconds(batched, 3) * 1e3:.1f}"
        if n <= 10_000:
            slow = seconds(partial(pairwise.value_and_gradient, sequence, theta), 3)
            row |= {
                "pairwise, ms": f"{slow * 1e3:.0f}",
                "pairwise over Numba": f"{slow / fast:.0f}×",
            }
        rows.append(row)
    return rows


def _etas_fit(n: int | None) -> dict[str, str]:
    task = real_task("SCEDC") if n is None else npp.CatalogTask.of(events(n), test=False)
    ETAS().fit(events(1000))  # loads the compiled code
    taken = seconds(partial(ETAS().fit, task))
    return {
        "catalog": "synthetic" if n else "SCEDC, training period",
        "events": f"{task.n_scored(task.split.fitting):,}",
        "seconds": f"{taken:.2f}",
        "peak GB": f"{peak_gigabytes():.2f}",
    }


def etas_fit() -> Rows:
    return [alone(_etas_fit, n) for n in (None, 10_001, 100_001, 1_000_001)]


def training() -> Rows:
    task, rows = real_task("SCEDC"), []
    npp.NeuralPointProcess().fit(events(1000), runtime=npp.Runtime(max_epochs=1))
    for mode, window, epochs in (("whole sequence", None, 20), ("window=20", 20, 4)):
        model, began = npp.NeuralPointProcess(window=window), time.perf_counter()
        model.fit(task, runtime=npp.Runtime(max_epochs=epochs))
        rate = model.result.epochs * task.n_scored(task.split.train) / (time.perf_counter() - began)
        rows.append({"mode": mode, "events a second": f"{round(rate, -2):,.0f}"})
    return rows


def default_run() -> Rows:
    return [{"command": "`npp run`", "seconds": f"{command('run'):.0f}"}]


if __name__ == "__main__":
    rebuild("speed.md", [etas_likelihood, etas_fit, training, default_run], __doc__)
