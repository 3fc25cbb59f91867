"""Fits that are stored under outputs/results and used again; delete that folder to start afresh."""

import multiprocessing
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from pages import ROOT

import npp
from npp.evaluation.gains import Bootstrap

SEEDS = (0, 1, 2)


def stored_run(
    data: str, name: str, seed: int, task: Callable[[], Any], model: Callable[[], npp.Model]
) -> npp.Run:
    folder = ROOT / "outputs" / "results" / data / f"{name}_{seed}"
    if not (folder / "summary.json").exists():
        print("  fitting", data, name, seed, flush=True)
        npp.compare(task(), {name: model()}, seed=seed, output_dir=folder, overwrite=True)
    return npp.load_run(folder)


def side_by_side(work: Callable[[Any], Any], jobs: Iterable[Any]) -> list[Any]:
    """Each job gets one core, so that its time and its numbers do not depend on the others."""
    os.environ["OMP_NUM_THREADS"] = "1"
    workers = int(os.environ.get("NPP_WORKERS", os.cpu_count() or 1))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(work, jobs))


def spread(values: Any, form: str = ".4f") -> str:
    ends = f" ({min(values):{form}} to {max(values):{form}})" if len(values) > 1 else ""
    return f"{np.mean(values):{form}}{ends}"


def paired(mine: Any, theirs: Any) -> str:
    """The mean gain, with its 95% block bootstrap interval."""
    found = Bootstrap().gain(mine, theirs)
    return f"{found.mean:+.3f} [{found.low:+.3f}, {found.high:+.3f}]"
