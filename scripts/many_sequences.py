"""The tables of sequences: scores on Taxi and on a known process, and speed beside easy-tpp."""

import json
import pickle
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Callback
from pages import ROOT, Rows, data_file
from timing import alone, peak_gigabytes, peer_python, seconds

import npp
from baselines import ETAS, IncompleteETAS, MultivariateHawkes, Poisson, simulate_sequences
from npp.report.tables import with_interval

NETWORKS: dict[str, Callable[..., Any]] = {
    "rmtpp": npp.RMTPP,
    "thp": npp.TransformerHawkes,
    "nhp": npp.NeuralHawkes,
    "npp": npp.NeuralPointProcess,
    "recast": npp.Recast,
    "intensity_free": npp.IntensityFree,
}
SEEDS = range(3)
TRUTH: dict[str, Any] = {
    "mu": [0.3, 0.2, 0.1],
    "alpha": [[0.3, 0.1, 0.4], [0.4, 0.2, 0.1], [0.1, 0.3, 0.2]],
    "beta": [[1.0, 2.0, 3.0], [5.0, 2.0, 1.0], [1.0, 8.0, 2.0]],
}


@cache
def _taxi() -> npp.Sequences:
    return npp.read_sequences(data_file("sequences/taxi.csv.gz"))


def _taxi_task(spread_by: int | None = None) -> npp.SequenceTask:
    """With a seed, each time is moved to a uniform place within its second."""
    taxi = _taxi()
    if spread_by is not None:
        moved = taxi.times + np.random.default_rng(spread_by).random(len(taxi.times)) / 3600
        taxi = replace(taxi, times=moved, ends=taxi.ends + 1 / 3600)
    return npp.SequenceTask.of(taxi, convention="easytpp")


def taxi() -> Rows:
    rows = []
    cases: list[Any] = [("poisson", Poisson), ("hawkes", MultivariateHawkes), *NETWORKS.items()]
    for index, (name, make) in enumerate([*cases, cases[-1]]):
        spread = index == len(cases)
        seeds = SEEDS if name in NETWORKS else [0]
        runs = [
            npp.compare(_taxi_task(s if spread else None), {name: make()}, seed=s) for s in seeds
        ]
        facts = [run.results[name].facts for run in runs]

        def mean(key: str, facts: list[dict[str, Any]] = facts) -> float:
            return float(np.mean([each[key] for each in facts]))

        joint = [each["joint_ll"] for each in facts]
        low, high = np.mean([each["intervals"]["joint_ll"] for each in facts], axis=0)
        rows.append(
            {
                "model": f"`{name}`" + ", times spread" * spread,
                "joint": with_interval(mean("joint_ll"), low, high, ".3f"),
                "seeds": f"{min(joint):.3f} to {max(joint):.3f}" if len(joint) > 1 else "",
                "time": f"{mean('time_ll'):.3f}",
                "type": f"{mean('mark_ll'):.3f}",
                "accuracy": f"{mean('type_accuracy'):.1%}",
                "RMSE, h": f"{mean('time_rmse'):.3f}",
                "longest fit, s": f"{max(each['fit_seconds'] for each in facts):.0f}",
            }
        )
        print(" ", *rows[-1].values(), flush=True)
    return rows


def _gain(run: npp.Run, name: str, reference: str, form: str) -> str:
    gain = run.gain(name, reference)
    return with_interval(gain.mean, gain.low, gain.high, form)


def known_hawkes() -> Rows:
    task = npp.SequenceTask.of(simulate_sequences(**TRUTH, n_sequences=2000))
    models = {"truth": MultivariateHawkes(**TRUTH), "hawkes": MultivariateHawkes()}
    run = npp.compare(task, models | {name: make() for name, make in NETWORKS.items()})
    fitted = run.models["hawkes"].params()
    for name, values in TRUTH.items():
        z = (np.array(fitted[name]) - values) / np.array(fitted["standard_errors"][name], float)
        print(f"  {name} is off by at most {np.abs(z).max():.1f} standard errors")
    return [
        {"model": f"`{name}`", "joint gain over the truth": _gain(run, name, "truth", "+.4f")}
        for name in run.scored[1:]
    ]


_REGIONS = ["alaska", "costa_rica", "himalaya", "iran", "japan_inland", "turkey"]


def unseen_catalogs() -> Rows:
    catalogs = {name: npp.read_catalog(data_file(f"world/{name}.csv.gz")) for name in _REGIONS}
    networks = {
        "recast": npp.Recast,
        "neural_etas": partial(npp.NeuralETAS, experts=[ETAS(), IncompleteETAS()]),
    }
    rows = []
    for name, catalog in catalogs.items():
        task = npp.CatalogTask.of(catalog)
        others = task.learning_from([other for other in catalogs.values() if other is not catalog])
        row = {"catalog": name.replace("_", " ").title(), "m_cut": f"{task.thresholds.m_cut:g}"}
        row["events before the test"] = f"{task.n_scored(task.split.fitting):,}"
        for label, data in (("own", task), ("the others", others)):
            run = npp.compare(data, {"etas": ETAS()} | {n: make() for n, make in networks.items()})
            row |= {f"`{n}`, {label}": _gain(run, n, "etas", "+.2f") for n in networks}
        print(" ", *row.values(), *others.warnings(), flush=True)
        rows.append(row)
    return rows


def _write_pickles(folder: Path) -> None:
    sequences = _taxi()
    for code, split in enumerate(("train", "dev", "test")):
        part = sequences.subset(sequences.splits == code)
        keys = "time_since_start", "time_since_last_event", "type_event"
        columns = zip(
            part.times.tolist(), part.event_waits.tolist(), part.types.tolist(), strict=True
        )
        events = np.array([dict(zip(keys, event, strict=True)) for event in columns])
        content = [each.tolist() for each in np.split(events, part.offsets[1:-1])]
        (folder / f"{split}.pkl").write_bytes(pickle.dumps({"dim_process": 10, split: content}))


class _Curve(Callback):
    """This notes the seconds since it was made and the best validation score, after each epoch."""

    def __init__(self) -> None:
        self.began, self.points = time.perf_counter(), list[tuple[float, float]]()

    def on_train_epoch_end(self, trainer: Any, module: Any) -> None:
        self.points.append((time.perf_counter() - self.began, float(module.best_score)))


def _own_curve(name: str, seed: int) -> list[tuple[float, float]]:
    task, make = _taxi_task(), NETWORKS[name]
    curve = _Curve()
    make().fit(task, seed=seed, runtime=npp.Runtime(lightning={"callbacks": [curve]}))
    return curve.points


def _race(ours: list[np.ndarray], theirs: np.ndarray) -> dict[str, str]:
    """Compare when each of our seeds reached the peer's best score with when the peer did."""
    taken, best = theirs[theirs[:, 1].argmax()]
    reached = max(curve[curve[:, 1] >= best, 0].min(initial=np.inf) for curve in ours)
    return {
        "its best": f"{best:.3f}",
        "its seconds": f"{taken:.0f}",
        "npp's best": f"{np.mean([curve[-1, 1] for curve in ours]):.3f}",
        "npp's seconds to its best": f"{reached:.0f}" if np.isfinite(reached) else "never",
        "share": f"{reached / taken:.2f}" if np.isfinite(reached) else "",
    }


def beside_easytpp() -> Rows:
    python, rows = peer_python("easytpp", "torch==2.13.0", "easy-tpp==0.3.0"), []
    with tempfile.TemporaryDirectory() as folder:
        _write_pickles(Path(folder))
        peer = [python, ROOT / "scripts" / "easytpp_peer.py", Path(folder)]
        for name, hidden in (("nhp", 64), ("thp", 32)):
            ours = [np.array(alone(_own_curve, name, seed)) for seed in SEEDS]
            for rate in (0.001, 0.01):
                words = [name.upper(), str(hidden), str(rate), "200"]
                done = subprocess.run([*map(str, peer), *words], capture_output=True, check=True)
                for scored, theirs in json.loads(done.stdout.splitlines()[-1]).items():
                    row = {"model": f"`{name}`", "its learning rate": rate, "its score": scored}
                    rows.append(row | _race(ours, np.array(theirs)))
                    print(" ", *rows[-1].values(), flush=True)
    return rows


def _one_epoch(n_events: int) -> dict[str, float]:
    """So many events are trained on, in sequences of about 50. A quarter as many validate."""
    brief = npp.Runtime(max_epochs=1)
    npp.IntensityFree().fit(simulate_sequences(n_sequences=50), runtime=brief)  # loads the code
    sequences = simulate_sequences(n_sequences=n_events // 40, duration=34.0)
    task = npp.SequenceTask.of(sequences, test=False)
    network = seconds(partial(npp.IntensityFree(refit=False).fit, task, runtime=brief))
    found = {"events": task.n_scored(task.split.train), "sequences": task.split.val_start}
    return found | {"network": network, "peak": peak_gigabytes()}


def sequence_growth() -> Rows:
    # One timing can be a third off, so the sizes take turns, and each gets the median of three.
    rounds = [[alone(_one_epoch, 10**power) for power in (5, 6, 7)] for _ in range(3)]
    rows, before = [], None
    for repeats in zip(*rounds, strict=True):
        found = sorted(repeats, key=lambda each: each["network"])[1]
        rows.append(
            {
                "training events": f"{found['events']:,}",
                "sequences": f"{found['sequences']:,.0f}",
                "seconds": f"{found['network']:.1f}",
                "growth": f"{found['network'] / before:.1f}×" if before else "",
                "peak GB": f"{found['peak']:.2f}",
            }
        )
        before = found["network"]
    return rows


RESULTS: list[Callable[[], Rows]] = [taxi, known_hawkes, unseen_catalogs]
SPEED: list[Callable[[], Rows]] = [beside_easytpp, sequence_growth]
