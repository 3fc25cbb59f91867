"""Measure speed and memory, and rewrite the tables of docs/speed.md. Run it on an idle machine."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import driven_results
import many_sequences
import numpy as np
import pandas as pd
import space_speed
from aftershock_results import CATALOGS, backtest_of
from against_release import against_last_release
from batch_speed import batches
from experiments import experiments
from pages import AMATRICE_DAYS, ROOT, Rows, amatrice, data_file, real_task, rebuild, regional_task
from sequence_speed import sequence_likelihood
from timing import alone, command, peak_gigabytes, peer_python, seconds

import npp
from baselines import (
    DTHP,
    ETAS,
    BayesianETAS,
    CoarseGrainedHawkes,
    IncompleteETAS,
    ParticleFilter,
    Poisson,
    Renewal,
    Sequence,
    SequenceETAS,
    noisy_record,
    simulate_catalog,
    simulate_counts,
)
from baselines.etas import pairwise
from baselines.etas.likelihood import Likelihood
from baselines.renewal.intervals import Lognormal
from baselines.renewal.particles import run_filter
from npp.cli import main
from npp.data.split import Window

TRUTH = {"mu": 4.0, "K": 0.015, "alpha": 1.2, "c": 0.005, "p": 1.15}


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
    return [alone(_etas_fit, n) for n in (None, 1_000_001)]


def training() -> Rows:
    task, rows = real_task("SCEDC"), []
    npp.NeuralPointProcess().fit(events(1000), runtime=npp.Runtime(max_epochs=1))
    for mode, window, epochs in (("whole sequence", None, 20), ("window=20", 20, 4)):
        model, began = npp.NeuralPointProcess(window=window), time.perf_counter()
        model.fit(task, runtime=npp.Runtime(max_epochs=epochs))
        rate = model.result.epochs * task.n_scored(task.split.train) / (time.perf_counter() - began)
        rows.append({"mode": mode, "events a second": f"{round(rate, -2):,.0f}"})
    return rows


NETWORKS: dict[str, Callable[[], npp.Model]] = {
    "npp": npp.NeuralPointProcess,
    "recast": npp.Recast,
    "neural_etas": lambda: npp.NeuralETAS(
        experts=[ETAS(), ETAS(events="targets"), IncompleteETAS()]
    ),
}


def _network_fit(name: str, catalog: str, epochs: int = 200) -> float:
    NETWORKS[name]().fit(events(1000), runtime=npp.Runtime(max_epochs=1))  # loads the code
    runtime = npp.Runtime(max_epochs=epochs)
    return seconds(partial(NETWORKS[name]().fit, real_task(catalog), runtime=runtime))


def network_fits() -> Rows:
    return [
        {"model": f"`{name}`"}
        | {f"{data}, s": f"{_network_fit(name, data):.0f}" for data in ("San Jacinto", "SCEDC")}
        for name in NETWORKS
    ]


@contextmanager
def _busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def beside_a_busy_core() -> Rows:
    rows = []
    for name in ("npp", "neural_etas"):
        idle = alone(_network_fit, name, "SCEDC", 8)
        with _busy_core():
            busy = alone(_network_fit, name, "SCEDC", 8)
        times = {"idle, s": f"{idle:.1f}", "busy, s": f"{busy:.1f}"}
        rows.append({"model": f"`{name}`"} | times | {"slower by": f"{busy / idle:.1f}×"})
    return rows


def _as_counts(n: int) -> Any:
    return npp.CountTask.of(simulate_counts(mu=[1.0], alpha=0.6, beta=0.5, days=n), test=False)


GROWING: dict[str, Callable[[], npp.Model]] = {
    "`poisson`": Poisson,
    "`etas`": ETAS,
    "`etas_incomplete`": IncompleteETAS,
    "`etas_bayes`": BayesianETAS,
    "`etas_sequence`": SequenceETAS,
    "`npp`, one epoch": lambda: npp.NeuralPointProcess(refit=False),
    "`recast`, one epoch": lambda: npp.Recast(refit=False),
    "`neural_etas`, one expert and epoch": lambda: npp.NeuralETAS(experts=[ETAS()], refit=False),
    "`dthp`, bins": DTHP,
    "`coarse_grained`, bins": CoarseGrainedHawkes,
    "`coarse_grained`, power law, bins": partial(CoarseGrainedHawkes, kernel="power_law"),
    "`renewal`": Renewal,
    "`particle_filter`": ParticleFilter,
}


def _growth_of(name: str) -> dict[str, str]:
    row, runtime = {"model": name}, npp.Runtime(max_epochs=1)
    for n in (1_000, 1_000, 10_000, 100_000, 1_000_000):  # the first only loads the code
        task = _as_counts(n) if "bins" in name else npp.CatalogTask.of(events(n), test=False)
        row[f"{n:,}"] = f"{seconds(partial(GROWING[name]().fit, task, runtime=runtime)):.2f}"
    print(" ", *row.values(), flush=True)
    return row | {"peak GB": f"{peak_gigabytes():.2f}"}


def growth() -> Rows:
    return [alone(_growth_of, name) for name in GROWING]


def posteriors() -> Rows:
    BayesianETAS(method="mcmc", draws=100, tune=20).fit(amatrice())
    rows = []
    for priors in ("serafini_32", "serafini_33"):
        model = BayesianETAS(method="mcmc", priors=priors)
        taken = seconds(partial(model.fit, amatrice()))
        rate = f"{model.params()['effective_size'] / taken:.0f}"
        rows.append(
            {
                "fit": f"Amatrice, `mcmc`, `{priors}`",
                "seconds": f"{taken:.1f}",
                "effective samples a second": rate,
            }
        )
    whole = npp.CatalogTask.of(npp.read_catalog(data_file("catalogs/scedc.csv")), test=False)
    for label, method, priors, task in (
        ("Amatrice", "linearised", "serafini_32", amatrice()),
        ("all of SCEDC", "laplace", "broad", whole),
    ):
        taken = seconds(partial(BayesianETAS(method=method, priors=priors).fit, task))
        rows.append({"fit": f"{label}, `{method}`", "seconds": f"{taken:.1f}"})
    return rows


def forecasts() -> Rows:
    def neural_etas() -> npp.Model:
        return npp.NeuralETAS(experts=[ETAS(), IncompleteETAS()])

    rows, california = [], partial(regional_task, "California")
    busy_day = npp.ForecastOptions(start="2016-10-31T12:00")
    busy_week = npp.ForecastOptions(start="1992-06-28T16:00", horizon=7)
    for label, model, task, options in (
        ("`etas_bayes`, 120 days", BayesianETAS(priors="serafini_32"), amatrice(), AMATRICE_DAYS),
        ("`npp`, one day", npp.NeuralPointProcess(), amatrice(), busy_day),
        ("`neural_etas`, one day", neural_etas(), amatrice(), busy_day),
        ("`etas_sequence`, the Landers week", SequenceETAS(), california(2.8), busy_week),
        ("`neural_etas`, the Landers week", neural_etas(), california(2.8), busy_week),
    ):
        models = {"model": model.fit(task)}
        npp.forecast(task, models, replace(options, n_catalogs=2))  # loads the compiled code
        began = time.perf_counter()
        periods = npp.forecast(task, models, options).periods
        taken = f"{time.perf_counter() - began:.1f}"
        rows.append(
            {
                "forecast": label,
                "mean events a period": f"{periods['mean'].mean():.0f}",
                "seconds": taken,
            }
        )
    return rows


def advisories() -> Rows:
    events, rows = pd.read_csv(data_file("located/comcat.csv.gz"), dtype=str), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "catalog.csv")
        for age, cut in (("an hour", "2019-07-06 04:19:53"), ("a day", "2019-07-07 03:19:53")):
            events[events.time < cut].to_csv(path, index=False)
            for model in ("neural_aftershocks", "etas_sequence"):
                words, folders = ("aftershocks", path, f"models=[{model}]"), f"{folder}/{age}"
                first, *later = (command(*words, NUMBA_CACHE_DIR=folders) for _ in range(4))
                rows.append(
                    {"after the M7.1": age, "model": f"`{model}`"}
                    | {"seconds": f"{min(later):.1f}", "first use": f"{first:.1f}"}
                )
    return rows


def _worldwide_backtest() -> float:
    for catalog in CATALOGS:
        backtest_of(catalog, "neural_aftershocks")
    return peak_gigabytes()


def _pretraining() -> float:
    with tempfile.TemporaryDirectory() as folder:
        data = data_file("world/global.csv.gz").parents[1]
        main(["fit", "experiment=pretrain", f"folder='{data}'", f"output_dir={folder}"])
    return peak_gigabytes()


def pretrained_network() -> Rows:
    rows = []
    for label, work in (
        ("training", _pretraining),
        ("the worldwide backtest", _worldwide_backtest),
    ):
        began, peak = time.perf_counter(), alone(work)
        minutes = (time.perf_counter() - began) / 60
        rows.append({"work": label, "minutes": f"{minutes:.1f}", "peak GB": f"{peak:.1f}"})
    return rows


def particle_filter() -> Rows:
    (record,) = noisy_record(n_events=1000).by_name.values()
    run = partial(run_filter, Lognormal.of(-0.245, 0.7), [record], "osir", 10_000)
    ours = (
        seconds(lambda: run(np.random.default_rng(0)), 3),
        run(np.random.default_rng(0)).scores.sum(),
    )
    peer = [peer_python("particles", "particles==0.4"), ROOT / "scripts" / "particles_peer.py"]
    answer = subprocess.run(
        peer, input=json.dumps(record.times.tolist()), text=True, capture_output=True, check=True
    )
    return [
        {
            "filter": name,
            "million particle steps a second": f"{10 / taken:.1f}",
            "log-likelihood": f"{value:.2f}",
        }
        for name, (taken, value) in (("OSIR", ours), ("`particles` 0.4", json.loads(answer.stdout)))
    ]


def _write_million_rows(path: Path) -> None:
    """In the 22 columns of the USGS, with a quoted place name."""
    frame, rng = events(1_000_000).to_frame(), np.random.default_rng(0)
    times = (
        np.datetime64("1700-01-01") + (frame.time.to_numpy() * 8.64e7).astype("m8[ms]")
    ).astype(str)
    with path.open("w") as file:
        file.write(
            "time,latitude,longitude,depth,mag,magType,nst,gap,dmin,rms,net,id,updated,place,type,a,b,c,d,status,e,f\n"
        )
        file.writelines(
            f"{t}Z,{lat:.4f},{lat + 80:.4f},{lat:.1f},{m},ml,,39,0.695,0.99,us,us{i},{t}Z,"
            '"17 km WSW of Norcia, Italy",earthquake,6.6,1.8,0.039,63,reviewed,us,us\n'
            for i, (t, m, lat) in enumerate(
                zip(times, frame.magnitude, rng.uniform(0, 50, len(frame)), strict=True)
            )
        )


def reading() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        wide, narrow, small = (
            Path(folder, name) for name in ("wide.csv", "narrow.csv", "small.csv")
        )
        _write_million_rows(wide)
        npp.read_catalog(wide).to_frame()[["time", "magnitude"]].to_csv(narrow, index=False)
        events(1000).to_frame().to_csv(small, index=False)
        times = {
            "`read_catalog`, a million rows of time and magnitude": seconds(
                partial(npp.read_catalog, narrow), 2
            ),
            "`read_catalog`, a million rows of 22 columns": seconds(
                partial(npp.read_catalog, wide), 2
            ),
            "`npp --help`": command("--help"),
            "`npp inspect`, 1,000 rows": command("inspect", small),
        }
    return [{"what": what, "seconds": f"{taken:.2f}"} for what, taken in times.items()]


def default_run() -> Rows:
    command("run", "data.days=200", "trainer.max_epochs=1")  # compiles
    return [{"command": "`npp run`", "seconds": f"{command('run'):.0f}"}]


TABLES: list[Callable[[], Rows]] = [against_last_release, etas_likelihood, etas_fit]
TABLES += [sequence_likelihood, posteriors]
TABLES += [training, network_fits, beside_a_busy_core, forecasts, advisories, particle_filter]
TABLES += [reading, batches, default_run, *space_speed.TABLES, experiments, growth]
TABLES += [pretrained_network, *many_sequences.SPEED, *driven_results.SPEED]

if __name__ == "__main__":
    rebuild(TABLES, __doc__)
