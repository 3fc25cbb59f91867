"""Issuing forecasts from fitted models."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.data.split import Window
from npp.errors import NppError, require
from npp.evaluation.gains import Bootstrap
from npp.forecasting.counts import Rows, issue_counts
from npp.forecasting.csep import CSEPWriter
from npp.forecasting.options import ForecastOptions
from npp.forecasting.verification import count_quantiles, verify
from npp.model import EventModel
from npp.runtime import Runtime
from npp.simulation import SimulationPlan, Simulations
from npp.storage import atomic_path

log = logging.getLogger(__name__)

# Catalogs are simulated in batches that could not hold more events than this, even if all ran away.
_EVENTS_AT_ONCE = 40_000_000


@dataclass(frozen=True, eq=False)
class Forecast:
    """The forecasts of several models.

    Attributes:
        periods: A row for each model and period: quantiles of the number of target events, the
            probability `p_M…` of at least one event from each magnitude, the censored catalogs,
            and where the period has been observed its scores.
        growth: For a single period, the same quantiles of the count so far at times within it.
        failures: The message of each model that could not be simulated.
    """

    task: Any
    options: ForecastOptions
    periods: pd.DataFrame
    growth: pd.DataFrame
    failures: dict[str, str]

    def comparison(self, reference: str | None = None) -> pd.DataFrame:
        """For each model: its mean RPS, its RPS gain over the reference, and its coverage."""
        if "observed" not in self.periods:
            return pd.DataFrame()
        groups = dict(list(self.periods.dropna(subset="observed").groupby("model", sort=False)))
        base, rows = groups[reference or next(iter(groups))].rps.to_numpy(), {}
        for name, mine in groups.items():
            gain = Bootstrap().gain(base, mine.rps.to_numpy())
            rows[name] = {
                "rps": mine.rps.mean(),
                **dict(zip(("rps_gain", "low", "high"), gain[:3], strict=True)),
                "coverage_50": mine.observed.between(mine["q25"], mine["q75"]).mean(),
                "coverage_95": mine.observed.between(mine["q2.5"], mine["q97.5"]).mean(),
                "too_low": int((mine.delta_1 < 0.025).sum()),
                "too_high": int((mine.delta_2 < 0.025).sum()),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def check_request(task: Any, options: ForecastOptions, csep: bool) -> None:
    """Refuse what cannot be forecast. It needs no fitted model, so it can come before the fits."""
    require(
        isinstance(task, CatalogTask | CountTask),
        f"Simulated forecasts need a catalog or counts, not {task.kind} data.",
    )
    options.periods(task)
    if isinstance(task, CountTask):
        require(not csep, "The CSEP format needs a catalog.")
        return
    require(
        not csep or task.axis.dated, "The CSEP format needs dates, and these times are numbers."
    )
    require(options.m_max > task.thresholds.m_target, "forecast.m_max must be above m_target.")
    options.thresholds(task)


def forecast(
    task: CatalogTask | CountTask,
    models: Mapping[str, Any],
    options: ForecastOptions | None = None,
    *,
    seed: int = 0,
    csep_dir: str | Path | None = None,
    runtime: Runtime | None = None,
) -> Forecast:
    """Simulate each fitted model over each period, from the task's events before that period.

    Args:
        csep_dir: Where to write the simulated target events, as `<model>/<period>.csv`.
    """
    options, runtime = options or ForecastOptions(), runtime or Runtime()
    check_request(task, options, csep_dir is not None)
    windows, rows, growth, failures = options.periods(task), [], [], {}
    for name, model in models.items():
        log.info("Simulating %s", name)
        try:
            issued = [
                issue_counts(model, task, window, options, [seed, index])
                if isinstance(task, CountTask)
                else _issue(
                    model, task, window, options, [seed, index], _csep_path(csep_dir, name, index)
                )
                for index, window in enumerate(runtime.track(windows, name))
            ]
        except NppError as error:
            failures[name] = str(error)
            log.error("%s failed: %s", name, error)
            continue
        rows += [
            {"model": name, "period": index} | row
            for index, (found, _) in enumerate(issued)
            for row in found
        ]
        growth += [{"model": name} | row for _, curve in issued for row in curve]
    return Forecast(task, options, pd.DataFrame(rows), pd.DataFrame(growth), failures)


def _csep_path(folder: str | Path | None, name: str, period: int) -> Path | None:
    return None if folder is None else Path(folder, name, f"{period:04d}.csv")


def _batches(
    model: EventModel[Any],
    task: CatalogTask,
    window: Window,
    options: ForecastOptions,
    cap: int,
    rng: np.random.Generator,
) -> Iterator[Simulations]:
    size = max(1, _EVENTS_AT_ONCE // cap)
    for done in range(0, options.n_catalogs, size):
        plan = SimulationPlan(window, min(size, options.n_catalogs - done), options.m_max, cap)
        yield model.simulate(task, plan, rng)


def _issue(
    model: EventModel[Any],
    task: CatalogTask,
    window: Window,
    options: ForecastOptions,
    seed: list[int],
    csep: Path | None,
) -> tuple[Rows, Rows]:
    """One period's row, and the growth of its count over time."""
    m_target, magnitudes = task.thresholds.m_target, options.thresholds(task)
    cap = options.cap(task, window.start)
    rng, for_places = np.random.default_rng(seed).spawn(2)
    checkpoints = np.linspace(*window, 2 if options.rolling else 25)[1:]
    counts, exceeded, n_censored = [], np.zeros(len(magnitudes)), 0
    with ExitStack() as stack:
        writer = None
        if csep is not None:
            file = stack.enter_context(stack.enter_context(atomic_path(csep)).open("w"))
            writer = CSEPWriter(file, task.until(window.start).catalog, m_target, for_places)
        for batch in _batches(model, task, window, options, cap, rng):
            counts.append([batch.counts(m_target, until=time) for time in checkpoints])
            exceeded += [np.count_nonzero(batch.counts(magnitude)) for magnitude in magnitudes]
            n_censored += int(batch.censored.sum())
            if writer is not None:
                writer.write(batch)
    by_time, when = np.concatenate(counts, axis=1), task.axis.values
    row = {"start": when(window.start)[()], "end": when(window.end)[()], "mean": by_time[-1].mean()}
    row |= count_quantiles(by_time[-1])
    row |= {f"p_M{m:g}": n / options.n_catalogs for m, n in zip(magnitudes, exceeded, strict=True)}
    row |= {"n_censored": n_censored, "max_events": cap}
    if window.end <= task.split.end:
        row |= verify(by_time[-1], task.n_scored(window))
    curve = zip([window.start, *checkpoints], [0 * by_time[0], *by_time], strict=True)
    return [row], [] if options.rolling else [
        {"time": when(t)[()]} | count_quantiles(n) for t, n in curve
    ]
