"""Training and the default run, beside the first release and beside a busy core.

`benchmark.py` calls this. Run as a script it fits one model, with whichever npp it finds.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from pages import ROOT, Rows, real_task

import npp
from baselines import ETAS, IncompleteETAS

RELEASE = "0dbbb48"
SEEDS = (0, 1, 2)


@cache
def release() -> Path:
    folder = ROOT / "build" / RELEASE
    if not folder.exists():
        with tempfile.TemporaryFile() as archive:
            subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=archive, check=True)
            archive.seek(0)
            with tarfile.open(fileobj=archive) as files:
                files.extractall(folder, filter="data")
    return folder


def python(source: Path, *words: Any) -> tuple[float, str]:
    """The seconds that it takes with this version of npp, and its output."""
    with tempfile.TemporaryDirectory() as folder:
        call, began = [sys.executable, *map(str, words)], time.perf_counter()
        environment = os.environ | {"PYTHONPATH": str(source)}
        done = subprocess.run(call, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return time.perf_counter() - began, done.stdout


def fit(source: Path, model: str, catalog: str, seed: int = 0, epochs: int = 200) -> list[float]:
    """Its seconds, and its test `time_ll`."""
    real_task(catalog)  # says so if the data is missing
    return json.loads(python(source, __file__, model, catalog, seed, epochs)[1])


def training_against_release() -> Rows:
    rows = []
    for model, catalog in product(("npp", "neural_etas"), ("San Jacinto", "SCEDC")):
        # In turns, so that a machine whose speed drifts treats both alike.
        fits = [
            [fit(source, model, catalog, seed) for source in (release(), ROOT)] for seed in SEEDS
        ]
        (then, score_then), (now, score_now) = np.mean(fits, axis=0)
        rows.append(
            {
                "model": f"`{model}`",
                "catalog": catalog,
                "seconds, 0.1": f"{then:.0f}",
                "seconds, now": f"{now:.0f}",
                "speed": f"{then / now:.1f}×",
                "change in test `time_ll`": f"{score_now - score_then:+.4f}",
            }
        )
    return rows


@contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def beside_a_busy_core() -> Rows:
    rows = []
    for model in ("npp", "neural_etas"):
        idle = fit(ROOT, model, "SCEDC", epochs=8)[0]
        with busy_core():
            busy = fit(ROOT, model, "SCEDC", epochs=8)[0]
        times = {"idle, s": f"{idle:.1f}", "busy, s": f"{busy:.1f}"}
        rows.append({"model": f"`{model}`"} | times | {"slower by": f"{busy / idle:.1f}×"})
    return rows


def default_run() -> Rows:
    sources = (release(), ROOT)
    for source in sources:  # compiles
        python(source, "-m", "npp", "run", "data.days=200", "trainer.max_epochs=1")
    then, now = np.mean([[python(s, "-m", "npp", "run")[0] for s in sources] for _ in range(2)], 0)
    return [
        {"seconds, 0.1": f"{then:.0f}", "seconds, now": f"{now:.0f}", "share": f"{now / then:.2f}"}
    ]


def _fit_here(name: str, catalog: str, seed: int, epochs: int) -> tuple[float, float]:
    def build() -> Any:
        experts = [ETAS(), ETAS(events="targets"), IncompleteETAS()]
        return npp.NeuralPointProcess() if name == "npp" else npp.NeuralETAS(experts=experts)

    task = real_task(catalog)
    build().fit(task.catalog.subset(slice(1000)), runtime=npp.Runtime(max_epochs=1))  # loads code
    began = time.perf_counter()
    model = build().fit(task, seed=seed, runtime=npp.Runtime(max_epochs=epochs))
    return time.perf_counter() - began, float(
        model.score(task).eval("time_score + survival_score").mean()
    )


if __name__ == "__main__":
    print(json.dumps(_fit_here(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))))
