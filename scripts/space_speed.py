"""The tables of docs/speed.md about the spatial models."""

from functools import partial

import numpy as np
from pages import Rows, located_task
from space_results import neural_space
from timing import alone, peak_gigabytes, seconds

import npp
from baselines import SpaceTimeETAS, simulate_located_catalog
from npp.numerics.space.kernels import pairwise_rates, triggered_rates

# An ordinary day of ComCat's test period, and the one after the Ridgecrest earthquake.
_DAYS = ("2015-01-01", "2019-07-07")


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


def space_sums() -> Rows:
    task = located_task("San Jacinto")
    triggering, catalog = SpaceTimeETAS().fit(task).parameters.triggering, task.catalog
    sources = triggering.sources(catalog.times, task.located.locations, catalog.magnitudes)
    rows = task.split.test.rows(catalog.times)
    asked = sources, triggering.decay, catalog.times[rows], task.located.locations[rows]
    fast, plain = (seconds(partial(sums, *asked), 2) for sums in (triggered_rates, pairwise_rates))
    error = np.abs(np.log(triggered_rates(*asked) / pairwise_rates(*asked))).max()
    n_pairs = sum(range(rows.start, rows.stop))
    return [
        {
            "ns a pair": f"{1e9 * fast / n_pairs:.2f}",
            "NumPy over Numba": f"{plain / fast:.0f}×",
            "largest difference in a score": f"{error:.0e}",
        }
    ]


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


TABLES = [space_fit, location_training, space_sums, space_forecasts]
