"""The tables of docs/speed.md about the spatial models."""

import tempfile
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from pages import Rows, data_file, located_task
from space_results import neural_space
from timing import alone, command, peak_gigabytes, seconds

import npp
from baselines import Poisson, SmoothedSeismicity, SpaceTimeETAS, simulate_located_catalog
from baselines.etas.synthetic import BOX
from npp.data.space.grid import Grid
from npp.data.split import Window
from npp.forecasting.gridded import expected_map
from npp.numerics.arrays import Floats
from npp.numerics.space import tree_sums

# An ordinary day of ComCat's test period, and the one after the Ridgecrest earthquake.
_DAYS = ("2015-01-01", "2019-07-07")
_KINDS = ("longer", "denser", "SCEDC")


def _simulated(n: int) -> npp.CatalogTask:
    """Over the same years, so more events are also denser ones."""
    catalog = simulate_located_catalog(days=4000, rate=n / 8000, k0=0.0015).subset(slice(n))
    assert len(catalog) == n
    return npp.CatalogTask.of(catalog, m_cut=2.0, test=False)


def _fit(data: str | int) -> tuple[int, float, float]:
    task = _simulated(data) if isinstance(data, int) else located_task(data)
    SpaceTimeETAS().fit(_simulated(1000))  # loads the compiled code
    taken = seconds(partial(SpaceTimeETAS().fit, task))
    return task.n_scored(task.split.fitting), taken, peak_gigabytes()


def space_fit() -> Rows:
    rows, previous = [], None
    for data in ("San Jacinto", "ComCat", "SCEDC", 10_000, 100_000, 1_000_000):
        n, taken, peak = alone(_fit, data)
        rows.append(
            {
                "catalog": data if isinstance(data, str) else "simulated",
                "events": f"{n:,}",
                "seconds": f"{taken:.1f}",
                "growth": f"{taken / previous:.1f}×" if previous else "",
                "peak GB": f"{peak:.2f}",
            }
        )
        previous = taken if isinstance(data, int) else None
    return rows


def _train(data: str | int) -> dict[str, str]:
    def taken(task: npp.CatalogTask, epochs: int) -> float:
        model = npp.NeuralLocations(etas=SpaceTimeETAS(), refit=isinstance(data, str))
        return seconds(partial(model.fit, task, runtime=npp.Runtime(max_epochs=epochs)))

    taken(_simulated(1000), 1)  # loads the compiled code
    if isinstance(data, str):
        row = {"catalog": data, "seconds": f"{taken(located_task(data), 200):.0f}"}
    else:
        row = {
            "catalog": f"{data:,} simulated, 2 epochs",
            "seconds": f"{taken(_simulated(data), 2):.0f}",
        }
    return row | {"peak GB": f"{peak_gigabytes():.2f}"}


def location_training() -> Rows:
    return [alone(_train, data) for data in ("SCEDC", 30_000, 300_000)]


@cache
def _growing(kind: str, n: int, first: int) -> npp.CatalogTask:
    """The `first` events of a catalog of n. More simulated ones take longer, or come faster."""
    if kind == "SCEDC":
        whole = located_task(kind)
        catalog, region = whole.catalog, whole.located.region
    else:
        days, region = 4000 if kind == "denser" else 0.4 * n, list(BOX)
        catalog = simulate_located_catalog(days=days, rate=n / (2 * days), k0=0.0015)
    assert len(catalog) >= first
    return npp.CatalogTask.of(catalog.subset(slice(first)), m_cut=2.0, region=region, test=False)


def _errors(model: npp.SpaceModel, task: npp.CatalogTask) -> Floats:
    """Find the errors of some scores from the later half of the events."""
    times, n = task.catalog.times, len(task.catalog)
    rows = np.linspace(n // 2, n - 1, 500).astype(int)
    density = partial(model.location_density, task, times[rows], task.located.locations[rows, None])
    found = density()  # which also loads the compiled code
    with mock.patch.object(tree_sums, "MOST_SUMMED_PLAINLY", n):
        return np.abs(np.log(found / density()))


def _scoring_seconds(model: npp.SpaceModel, task: npp.CatalogTask) -> float:
    """Time the scores of all events, by a model that has just been loaded and so remembers none.

    It is the mean of several runs if one is short. The best of them would flatter small catalogs.
    """
    taken: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model.npz"))
        while sum(taken) < 2:
            everything = Window(task.catalog.times[0], task.split.end)
            taken.append(seconds(partial(npp.Model.load(path).score, task, everything)))
    return float(np.mean(taken))


def location_scoring() -> Rows:
    sizes = (10_000, 100_000, 1_000_000)
    # The model, the most events that it is fitted to, and the most that it scores.
    models: dict[str, tuple[Any, int, int]] = {
        "smoothed_seismicity": (SmoothedSeismicity, 100_000, 100_000),
        "etas_space": (SpaceTimeETAS, 100_000, 1_000_000),
        "operational": (partial(npp.Operational, adjust=False), 100_000, 100_000),
        "neural_space": (partial(neural_space, Poisson(), refit=False), 10_000, 100_000),
    }
    rows = []
    for (name, (make, most_fitted, most)), kind in product(models.items(), _KINDS):
        row, fitted = {"model": f"`{name}`", "catalog": kind}, []
        for n in (n for n in sizes if n <= (sizes[1] if kind == "SCEDC" else most)):
            fitted_to = _growing(kind, n, min(n, most_fitted))
            model = make().fit(fitted_to, runtime=npp.Runtime(max_epochs=3))
            fitted.append((model, _growing(kind, n, n)))
        errors = [_errors(*each) for each in fitted]
        # The smaller ones are timed before and after the largest, since the machine's speed drifts.
        rising = [_scoring_seconds(*each) for each in fitted]
        falling = [_scoring_seconds(*each) for each in fitted[-2::-1]][::-1] + rising[-1:]
        taken = np.mean([rising, falling], axis=0)
        for i, n in enumerate(sizes[: len(taken)]):
            row[f"{n:,}, s"] = f"{taken[i]:.3g}" + f" ({taken[i] / taken[i - 1]:.1f}×)" * (i > 0)
        row.setdefault(f"{sizes[-1]:,}, s", "")
        row["mean error"] = f"{max(map(np.mean, errors)):.5f}"
        rows.append(row | {"largest": f"{np.max(errors):.4f}"})
        print(" ", *rows[-1].values(), flush=True)
    return rows


def space_forecasts() -> Rows:
    task, rows = located_task("ComCat"), []
    for name, model in {"etas_space": SpaceTimeETAS(), "neural_space": neural_space()}.items():
        models = {name: model.fit(task)}
        npp.forecast(task, models, npp.ForecastOptions(start=_DAYS[0], n_catalogs=2))
        for day in _DAYS:
            issued: list[npp.Forecast] = []
            options = npp.ForecastOptions(start=day)
            taken = seconds(lambda: issued.append(npp.forecast(task, models, options)))  # noqa: B023
            mean = f"{issued[0].periods['mean'].mean():.0f}"
            rows.append(
                {"model": f"`{name}`", "day": day, "mean events": mean, "seconds": f"{taken:.1f}"}
            )
    return rows


def operational_speed() -> Rows:
    task = located_task("ComCat")
    models, grid = {"operational": npp.Operational().fit(task)}, Grid.over(task.located.region)
    npp.forecast(task, models, npp.ForecastOptions(start="2010-04-06", n_catalogs=2))  # compiles
    days = task.axis.to_days(_DAYS[0]) + np.arange(-1, 30)
    plans = [npp.SimulationPlan(Window(day, day + 1)) for day in days]
    maps = [seconds(partial(expected_map, models["operational"], task, p, grid)) for p in plans][1:]
    busy = partial(npp.forecast, task, models, npp.ForecastOptions(start=_DAYS[1]))
    italy = partial(command, "forecast", f"data.path={data_file('located/italy.csv.gz')}")
    timed = {
        "an ordinary day's map of California: the median of 30 days": np.median(maps),
        "the slowest of those days": max(maps),
        "the day after Ridgecrest: 10,000 located catalogs, the map and CSEP's tests": seconds(
            busy
        ),
        "the default `npp forecast` of Italy, from start to exit": min(italy(), italy()),
    }
    return [{"work": work, "seconds": f"{taken:.3g}"} for work, taken in timed.items()]


TABLES = [space_fit, location_training, location_scoring, space_forecasts, operational_speed]
