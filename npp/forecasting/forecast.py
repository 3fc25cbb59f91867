"""Issuing forecasts from fitted models."""

import logging
import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npp.arrays import Ints
from npp.count_model import CountModel
from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import InputError, NppError, require
from npp.evaluation.gains import Bootstrap
from npp.forecasting.cautions import cautions
from npp.forecasting.counts import Rows, issue_counts
from npp.forecasting.csep import CSEPWriter
from npp.forecasting.magnitude_check import Disagreement, disagreement, rungs
from npp.forecasting.options import ForecastOptions
from npp.forecasting.verification import chance_of_any, count_quantiles, describe_counts, verify
from npp.model import EventModel
from npp.runtime import Runtime
from npp.simulation import SimulationPlan
from npp.storage import atomic_path

log = logging.getLogger(__name__)

_BOUND = re.compile(r"(max|min)_(?!events)")


@dataclass(frozen=True, eq=False)
class Forecast:
    """The forecasts of several models.

    Attributes:
        periods: A row for each model and period: quantiles of the number of target events, the
            probability `p_M…` of at least one event from each magnitude, the censored catalogs,
            and where the period has been observed its scores. `max_…` and `min_…` bound what
            censoring could have moved.
        growth: For a single period, the same quantiles of the count so far at times within it.
        failures: The message of each model that could not be simulated.
        warnings: Reasons to distrust the figures, those about the data among them.
        doubts: For each model whose magnitudes disagree with the catalog's, how they do.
        twins: For each model that is the same fit as an earlier one, that one's name.
    """

    task: CatalogTask | CountTask
    options: ForecastOptions
    periods: pd.DataFrame
    growth: pd.DataFrame
    failures: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    doubts: dict[str, Disagreement] = field(default_factory=dict)
    twins: dict[str, str] = field(default_factory=dict)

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
                "n_censored": int(mine.n_censored.sum()),
                "min_rps": mine.min_rps.mean(),
                **_coverage_bounds(mine, "50", "q25", "q75"),
                **_coverage_bounds(mine, "95", "q2.5", "q97.5"),
                "min_too_low": int((mine.max_delta_1 < 0.025).sum()),
                "max_too_high": int((mine.min_delta_2 < 0.025).sum()),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _coverage_bounds(rows: pd.DataFrame, name: str, low: str, high: str) -> dict[str, float]:
    return {
        f"min_coverage_{name}": rows.observed.between(rows[f"max_{low}"], rows[high]).mean(),
        f"max_coverage_{name}": rows.observed.between(rows[low], rows[f"max_{high}"]).mean(),
    }


def check_request(task: Task, options: ForecastOptions, csep: bool) -> CatalogTask | CountTask:
    """Refuse what cannot be forecast. It needs no fitted model, so it can come before the fits."""
    if not isinstance(task, CatalogTask | CountTask):
        raise InputError(f"Simulated forecasts need a catalog or counts, not {task.kind} data.")
    options.periods(task)
    if isinstance(task, CountTask):
        require(not csep, "The CSEP format needs a catalog.")
        return task
    require(
        not csep or task.axis.dated, "The CSEP format needs dates, and these times are numbers."
    )
    options.thresholds(task)
    return task


def forecast(
    task: CatalogTask | CountTask,
    models: Mapping[str, EventModel[Any]],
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
    doubts, twins = {}, _twins(task, models)
    done: dict[str, list[_Issued]] = {}
    mainshocks = _mainshocks(task, options) if isinstance(task, CatalogTask) else []
    for name, model in models.items():
        try:
            if twins.get(name) in done and csep_dir is None:
                issued = done[twins[name]]
            else:
                log.info("Simulating %s", name)
                issued = done[name] = [
                    _issue_any(
                        model, task, window, options, [seed, i], _csep_path(csep_dir, name, i)
                    )
                    for i, window in enumerate(runtime.track(windows, name))
                ]
        except NppError as error:
            failures[name] = str(error)
            log.error("%s failed: %s", name, error)
            continue
        if isinstance(task, CatalogTask) and (doubt := _doubt(task, options, issued)):
            doubts[name] = doubt
        remark = {"magnitude_warning": str(doubts[name])} if name in doubts else {}
        for index, period in enumerate(issued):
            labels = {"model": name, "period": index} | (mainshocks[index] if mainshocks else {})
            rows += [labels | row | remark for row in period.rows]
            growth += [{"model": name} | row for row in period.growth]
    # The bounds come last, behind the figures that a reader of the table looks for.
    periods = pd.DataFrame(rows)
    periods = periods[sorted(periods, key=lambda name: bool(_BOUND.match(name)))]
    shown = {name: model for name, model in models.items() if name not in twins}
    warnings = cautions(task, shown, options, periods, doubts) if rows else []
    return Forecast(task, options, periods, pd.DataFrame(growth), failures, warnings, doubts, twins)


def _twins(task: Task, models: Mapping[str, EventModel[Any]]) -> dict[str, str]:
    """These may have been fitted apart, to other data, so their results must be equal too."""
    firsts: dict[str, str] = {}
    for name, model in models.items():
        identity = model.identity(task) if model.fitted is not None else None
        firsts[name] = name if identity is None else f"{identity} {model.params()}"
    by_identity = {identity: name for name, identity in reversed(firsts.items())}
    return {name: by_identity[key] for name, key in firsts.items() if by_identity[key] != name}


class _Issued(NamedTuple):
    """One period's rows, the growth of its count, and its events from each of the `rungs`."""

    rows: Rows
    growth: Rows
    by_size: Ints | None = None


def _doubt(
    task: CatalogTask, options: ForecastOptions, issued: list[_Issued]
) -> Disagreement | None:
    """Against the events from the start of the fitted period to that of the last forecast."""
    known = Window(task.split.train_start, options.periods(task)[-1].start)
    return disagreement(
        rungs(task.thresholds.m_target, options.thresholds(task)),
        np.sum(np.array([period.by_size for period in issued]), axis=0),
        task.targets.magnitudes[known.rows(task.targets.times)],
    )


def _mainshocks(task: CatalogTask, options: ForecastOptions) -> Rows:
    times, magnitudes = task.axis.values(task.catalog.times), task.catalog.magnitudes
    rows = (row for row, _ in options.mainshock_periods(task))
    return [{"mainshock": magnitudes[row], "mainshock_time": times[row]} for row in rows]


def _csep_path(folder: str | Path | None, name: str, period: int) -> Path | None:
    return None if folder is None else Path(folder, name, f"{period:04d}.csv")


def _issue_any(
    model: EventModel[Any],
    task: CatalogTask | CountTask,
    window: Window,
    options: ForecastOptions,
    seed: list[int],
    csep: Path | None,
) -> _Issued:
    if isinstance(task, CatalogTask):
        return _issue(model, task, window, options, seed, csep)
    if not isinstance(model, CountModel):
        raise InputError("It takes a catalog, not counts.")
    return _Issued(*issue_counts(model, task, window, options, seed))


def _issue(
    model: EventModel[Any],
    task: CatalogTask,
    window: Window,
    options: ForecastOptions,
    seed: list[int],
    csep: Path | None,
) -> _Issued:
    m_target, magnitudes = task.thresholds.m_target, options.thresholds(task)
    # A period that a restart cuts short keeps the cap of a whole one.
    cap = options.cap(task, window.start, None if options.mainshocks is None else window.length)
    plan = SimulationPlan(window, options.n_catalogs, options.m_max_at(task, window.start), cap)
    rng, for_places = np.random.default_rng(seed).spawn(2)
    checkpoints = np.linspace(*window, 2 if options.repeated else 25)[1:]
    counts, large, stopped, ratios, sizes = [], [], [], [], rungs(m_target, magnitudes)
    with ExitStack() as stack:
        writer = None
        if csep is not None:
            file = stack.enter_context(stack.enter_context(atomic_path(csep)).open("w"))
            writer = CSEPWriter(file, task.until(window.start).catalog, m_target, for_places)
        for batch in (model.simulate(task, part, rng) for part in plan.batches()):
            counts.append([batch.counts(m_target, until=time) for time in checkpoints])
            large.append([batch.counts(size) for size in sizes])
            stopped.append(batch.censored)
            ratios += [] if batch.branching_ratios is None else [batch.branching_ratios]
            if writer is not None:
                writer.write(batch)
    by_time, censored, when = np.hstack(counts), np.hstack(stopped), task.axis.values
    row: dict[str, Any] = {"start": when(window.start)[()], "end": when(window.end)[()]}
    row |= describe_counts(by_time[-1], censored)
    by_size = np.hstack(large)
    for magnitude in magnitudes:
        found = by_size[sizes.index(magnitude)]
        row[f"p_M{magnitude:g}"], row[f"max_p_M{magnitude:g}"] = chance_of_any(found, censored)
    row |= {"n_censored": int(censored.sum()), "max_events": cap, "m_max": plan.m_max}
    if ratios:
        draws = np.hstack(ratios)
        row |= {"branching_ratio": np.median(draws), "supercritical": (draws >= 1).mean()}
    if window.end <= task.split.end:
        row |= verify(by_time[-1], task.n_scored(window), censored)
    if options.repeated:
        return _Issued([row], [], by_size.sum(1))
    curve = zip([window.start, *checkpoints], [0 * by_time[0], *by_time], strict=True)
    growth = [{"time": when(t)[()]} | count_quantiles(n) for t, n in curve]
    return _Issued([row], growth, by_size.sum(1))
