"""The tables and figures of docs/space.md and docs/leaderboard.md."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from fits import SEEDS, paired, side_by_side, spread, stored_run
from location_integral import integrals
from pages import LOCATED, ROOT, Rows, data_file, located_task, regional_task

import npp
from baselines import (
    ETAS,
    IncompleteETAS,
    SequenceETAS,
    SmoothedSeismicity,
    SpaceTimeETAS,
    simulate_located_catalog,
)
from baselines.etas.synthetic import BOX
from npp.core.figures import Chart
from npp.core.scoring import mean_scores, outcome_scores
from npp.evaluation.run import Result
from npp.forecasting.consistency import pass_rates
from npp.neural.neural_space.network import PARTS
from npp.report.drawing import draw

# Time / location. AutoSTPP is the benchmark's best neural model. FlowQuake's are from MANUSCRIPT.md
# in the repository AidanSYu/FlowQuake, which scores its best model on ComCat alone.
PUBLISHED = {
    "ComCat": {"AutoSTPP": (1.31, -9.92), "FlowQuake, base": (1.487, -9.059)},
    "SCEDC": {"AutoSTPP": (2.20, -8.60), "FlowQuake, base": (2.619, -7.848)},
    "San Jacinto": {"AutoSTPP": (1.06, -6.40), "FlowQuake, base": (1.161, -5.923)},
    "White": {"AutoSTPP": (1.97, -5.36), "FlowQuake, base": (2.067, -4.726)},
    "Salton Sea": {"AutoSTPP": (1.81, -3.09), "FlowQuake, base": (2.434, -2.638)},
}
PUBLISHED["ComCat"]["FlowQuake, best"] = (1.488, -8.630)
CLASSICAL = ("etas", "etas_incomplete", "etas_sequence", "etas_space")
TRUTH: Any = {"k0": 0.002, "a": 2.0, "c": 0.003, "omega": 0.05, "tau": 1000.0, "d": 0.2}
TRUTH |= {"gamma": 0.9, "rho": 0.6}


def neural_space(times: Any = None, **options: Any) -> npp.Model:
    times = times or npp.NeuralETAS(experts=[ETAS(), ETAS(events="targets"), IncompleteETAS()])
    return npp.NeuralSpace(
        times=times, locations=npp.NeuralLocations(etas=SpaceTimeETAS(), **options)
    )


ABLATIONS = {f"no_{part}": [other for other in PARTS if other != part] for part in PARTS}
MODELS: dict[str, Callable[[], npp.Model]] = {
    "etas": ETAS,
    "etas_incomplete": IncompleteETAS,
    "etas_sequence": SequenceETAS,
    "etas_space": SpaceTimeETAS,
    "etas_uniform": partial(SpaceTimeETAS, background="uniform"),
    "true": partial(SpaceTimeETAS, background="uniform", fixed=TRUTH | {"mu": 1.5 / 60_440}),
    "neural_space": neural_space,
    # Where only locations are asked for, the times may be the quickest.
    "locations": partial(neural_space, ETAS()),
    **{name: partial(neural_space, ETAS(), parts=parts) for name, parts in ABLATIONS.items()},
}


class Job(NamedTuple):
    """`data` is a catalog's name, perhaps with ", " and a change to it."""

    data: str
    model: str
    seed: int = 0


def task_of(data: str) -> Any:
    name, _, change = data.partition(", ")
    if name == "Italy":
        return regional_task(name)
    if name == "simulated":
        catalog = simulate_located_catalog(n_faults=0, seed=int(change), **TRUTH)
        return npp.CatalogTask.of(catalog, m_cut=2.0, region=list(BOX))
    if change == "M4+":
        return located_task(name, m_cut=4.0)
    if change == "M2+ targets":
        return located_task(name, m_target=2.0)
    if change.startswith("moved"):
        return _moved(located_task(name), float(change.split()[1]) / 1000)
    return located_task(name)


def _moved(task: Any, km: float) -> Any:
    """Move each epicentre this far in a random direction, unless it would leave the region."""
    space, angles = task.located, np.random.default_rng(0).uniform(0, 2 * np.pi, len(task.catalog))
    locations = space.locations + km * np.column_stack([np.cos(angles), np.sin(angles)])
    locations = np.where(space.region.contains(locations)[:, None], locations, space.locations)
    return replace(task, space=replace(space, locations=locations))


def stored(job: Job) -> npp.Run:
    data = f"located/{job.data}"
    return stored_run(data, job.model, job.seed, partial(task_of, job.data), MODELS[job.model])


def result(job: Job) -> Result:
    return stored(job).results[job.model]


def scores(jobs: list[Job], part: str) -> Any:
    """For each test event, averaged over the jobs."""
    frames = [stored(job).scores_of(job.model) for job in jobs]
    return np.mean([outcome_scores(frame, part) for frame in frames], axis=0)


def gain(data: str, model: str, over: str = "etas_space") -> str:
    return paired(*(scores([Job(data, name)], "location") for name in (model, over)))


def seeded(data: str) -> list[Job]:
    return [Job(data, "neural_space", seed) for seed in SEEDS]


def released_etas(name: str) -> tuple[Any, dict[str, Any]]:
    """The benchmark's ETAS, and its entry with the published scores."""
    entry = json.loads(data_file("located/released_etas.json").read_text())[LOCATED[name][1]]
    fixed = {
        key.removeprefix("log10_"): 10**value if key.startswith("log10_") else value
        for key, value in entry["params"].items()
    }
    return SpaceTimeETAS(background="uniform", edge="plane", fixed=fixed), entry


def _both(scores: dict[str, float]) -> str:
    return f"{scores['time_ll']:.4f} / {scores['location_ll']:.4f}"


def classical_locations() -> Rows:
    rows = []
    for name in list(LOCATED)[:4]:
        task, (released, entry) = located_task(name), released_etas(name)
        theirs, ours, smoothed = (
            mean_scores(model.fit(task).score(task))
            for model in (released, SpaceTimeETAS(), SmoothedSeismicity())
        )
        rows.append(
            {
                "catalog": name,
                "published ETAS": f"{entry['tll']:.4f} / {entry['sll']:.4f}",
                "its parameters here": _both(theirs),
                "`etas_space`": _both(ours),
                "`smoothed_seismicity`": _both(smoothed),
            }
        )
    return rows


def _fit_the_benchmark() -> None:
    classical = [Job(data, model) for data in LOCATED for model in CLASSICAL]
    side_by_side(result, [job for data in LOCATED for job in seeded(data)] + classical)


def _standings(data: str) -> dict[str, tuple[float, float]]:
    entry = released_etas(data)[1]
    return {
        "the benchmark's ETAS": (entry["tll"], entry["sll"]),
        **PUBLISHED[data],
        "our two best ETAS, joined": (
            max(result(Job(data, name)).facts["time_ll"] for name in CLASSICAL),
            result(Job(data, "etas_space")).facts["location_ll"],
        ),
        "`neural_space`": tuple(scores(seeded(data), part).mean() for part in ("time", "location")),
    }


def leaderboard() -> Rows:
    _fit_the_benchmark()
    _draw()
    return [
        {"catalog": data}
        | {name: f"{t:.3f} / {x:.3f} / {t + x:.3f}" for name, (t, x) in _standings(data).items()}
        for data in LOCATED
    ]


def headline() -> Rows:
    _fit_the_benchmark()
    return [
        {"catalog": data} | {name: f"{sum(both):.3f}" for name, both in _standings(data).items()}
        for data in LOCATED
    ]


def leaderboard_gains() -> Rows:
    _fit_the_benchmark()
    return [
        {
            "catalog": data,
            "`location_ll`": spread([result(job).facts["location_ll"] for job in seeded(data)]),
            "location over `etas_space`": paired(
                scores(seeded(data), "location"), scores([Job(data, "etas_space")], "location")
            ),
            "time over `etas`": paired(
                scores(seeded(data), "time"), scores([Job(data, "etas")], "time")
            ),
        }
        for data in LOCATED
    ]


def _draw() -> None:
    (kernels,) = result(Job("SCEDC", "neural_space")).figures_and_tables
    assert isinstance(kernels, Chart)
    draw(kernels).savefig(ROOT / "docs" / "kernels.png", dpi=90)


def other_locations() -> Rows:
    tasks = ["Italy", "ComCat, M4+", "San Jacinto, M2+ targets"]
    tasks += [f"San Jacinto, moved {metres} m" for metres in (100, 1000)] + ["White, moved 100 m"]
    rivals = dict.fromkeys(tasks, "etas_space") | {f"simulated, {s}": "true" for s in SEEDS}
    side_by_side(result, [Job(d, m) for d, rival in rivals.items() for m in ("locations", rival)])
    return [
        {"catalog": data, "over": f"`{rival}`", "location gain": gain(data, "locations", rival)}
        for data, rival in rivals.items()
    ]


def location_ablation() -> Rows:
    tasks, names = ("San Jacinto", "Italy"), ("etas_uniform", *ABLATIONS, "locations")
    side_by_side(result, [Job(data, name) for data in tasks for name in ("etas_space", *names)])
    labels = {"etas_uniform": "ETAS with a uniform background", "locations": "all parts"}
    return [
        {"model": labels.get(name, f"without `{name[3:]}`")}
        | {data: gain(data, name).split()[0] for data in tasks}
        for name in names
    ]


def _integral(data: str) -> dict[str, str]:
    run = stored(Job(data, "locations"))
    task, model = run.task_as(npp.CatalogTask), run.models["locations"]
    assert isinstance(model, npp.NeuralSpace)
    tested = task.catalog.times[task.split.test.rows(task.catalog.times)]
    times = tested[np.linspace(0, len(tested) - 1, 24).astype(int)]
    found, errors = integrals(model, task, times, np.random.default_rng(0))
    worst = np.abs(found - 1).argmax()
    return {
        "catalog": data,
        "mean integral": f"{found.mean():.5f} ± {np.linalg.norm(errors) / len(times):.5f}",
        "furthest from 1": f"{found[worst]:.4f} ± {errors[worst]:.4f}",
    }


def location_integrals() -> Rows:
    return side_by_side(_integral, list(LOCATED)[:4])


def _checks(data: str) -> dict[str, str]:
    runs = {name: stored(Job(data, name)) for name in ("neural_space", "etas_space")}
    task, row = runs["etas_space"].task_as(npp.CatalogTask), {"catalog": data}
    moved = {"spread anew": replace(task, space=located_task(data, seed=1).space)}
    for label, other in (moved | {"moved 100 m": _moved(task, 0.1)}).items():
        mine, theirs = (
            outcome_scores(r.models[n].score(other), "location") for n, r in runs.items()
        )
        row[label] = f"{(mine - theirs).mean():+.3f}"
    return row


def location_checks() -> Rows:
    return side_by_side(_checks, list(LOCATED)[:4])


def _daily(name: str) -> dict[str, str]:
    run = stored(Job("ComCat", name))
    task: Any = run.task
    days = np.linspace(task.split.test_start, task.split.end - 1, 100).round()
    periods = pd.concat(
        npp.forecast(
            task, run.models, npp.ForecastOptions(start=task.axis.label(day)), seed=i
        ).periods
        for i, day in enumerate(days)
    )
    return {"model": f"`{name}`"} | pass_rates(periods)


def csep_days() -> Rows:
    return side_by_side(_daily, ("neural_space", "etas_space"))


TABLES = [classical_locations, leaderboard, headline, leaderboard_gains, other_locations]
TABLES += [location_ablation, location_integrals, location_checks, csep_days]
