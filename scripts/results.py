"""Fit the models behind docs/results.md, and rewrite its tables.

Each fit is stored under outputs/results and used again; delete that folder to start afresh.
"""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pages import ROOT, Rows, real_task, rebuild

import npp
from baselines import ETAS, simulate_catalog
from npp.evaluation.gains import Bootstrap
from npp.evaluation.scores import outcome_scores

SEEDS = (0, 1, 2)
TRUTH: Any = {"mu": 4.0, "K": 0.009, "alpha": 1.8, "c": 0.002, "p": 1.1}
MODELS: dict[str, Callable[[], npp.Model]] = {
    "etas": ETAS,
    "etas_target": partial(ETAS, events="targets"),
    "etas_true": partial(ETAS, fixed=TRUTH, m_ref=1.0, b_value=0.85),
    "npp": npp.NeuralPointProcess,
    "npp_window": partial(npp.NeuralPointProcess, window=20),
}


class Job(NamedTuple):
    """`data` is a catalog's name, with ", larger" for its larger targets, or "complete 0" etc."""

    data: str
    model: str
    seed: int = 0


def task_of(data: str) -> Any:
    kind, _, seed = data.partition(" ")
    if kind in ("complete", "incomplete"):
        catalog = simulate_catalog(n_mainshocks=40 * (kind == "incomplete"), seed=int(seed))
        return npp.CatalogTask.of(catalog, m_cut=1.0, m_target=2.5, use_val=False)
    name, _, form = data.partition(", ")
    return real_task(name, form == "larger", 3.0 if form == "M3+" else None)


def stored(job: Job) -> npp.Run:
    folder = ROOT / "outputs" / "results" / job.data / f"{job.model}_{job.seed}"
    if not (folder / "summary.json").exists():
        print("  fitting", *job, flush=True)
        models = {job.model: MODELS[job.model]()}
        npp.compare(task_of(job.data), models, seed=job.seed, output_dir=folder, overwrite=True)
    return npp.load_run(folder)


def fit_all(jobs: list[Job]) -> None:
    """Each fit gets one core, so that its time and its numbers do not depend on the others."""
    os.environ["OMP_NUM_THREADS"] = "1"
    workers = int(os.environ.get("NPP_WORKERS", os.cpu_count() or 1))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(stored, jobs))


def facts(job: Job) -> dict[str, Any]:
    return stored(job).results[job.model].facts


def seeded(data: str, model: str) -> list[Job]:
    return [Job(data, model, seed) for seed in SEEDS]


def spread(values: Any, form: str = ".4f") -> str:
    return f"{np.mean(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def gain(jobs: list[Job], reference: str, part: str = "time") -> str:
    """The gain averaged over the jobs' seeds, with the 95% interval of that average."""

    def scores(job: Job) -> Any:
        return outcome_scores(stored(job).scores_of(job.model), part)

    mine = np.mean([scores(job) for job in jobs], axis=0)
    found = Bootstrap().gain(mine, scores(Job(jobs[0].data, reference)))
    return f"{found.mean:+.3f} [{found.low:+.3f}, {found.high:+.3f}]"


def paper_network() -> Rows:
    groups = {
        (data, mode): jobs
        for data in ("San Jacinto", "SCEDC")
        for mode, jobs in (
            ("whole sequence", seeded(data, "npp")),
            ("window=20", [Job(data, "npp_window")]),
        )
    }
    fit_all([job for jobs in groups.values() for job in jobs])
    return [
        {
            "catalog": data,
            "mode": mode,
            "validation": f"{np.mean([facts(job)['params']['validation_ll'] for job in jobs]):.4f}",
            "test `time_ll`": spread([facts(job)["time_ll"] for job in jobs]).split(" (")[0]
            if len(jobs) == 1
            else spread([facts(job)["time_ll"] for job in jobs]),
            "longest fit, s": f"{max(facts(job)['fit_seconds'] for job in jobs):.0f}",
        }
        for (data, mode), jobs in groups.items()
    ]


def synthetic() -> Rows:
    pairs = [
        (f"{kind} {seed}", reference)
        for kind, reference in (("incomplete", "etas"), ("complete", "etas_true"))
        for seed in SEEDS
    ]
    fit_all([Job(data, model) for data, reference in pairs for model in (reference, "npp")])
    return [
        {"catalog and its seed": data, "over": f"`{reference}`"}
        | {
            f"`npp`, {part}": gain([Job(data, "npp")], reference, part)
            for part in ("time", "magnitude")
        }
        for data, reference in pairs
    ]


if __name__ == "__main__":
    rebuild("results.md", [paper_network, synthetic], __doc__)
