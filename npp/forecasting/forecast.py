"""Issuing forecasts from fitted models."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from npp.core.count_model import CountModel
from npp.core.model import EventModel
from npp.core.runtime import Runtime
from npp.core.space_model import SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.data.space.grid import Grid
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import InputError, NppError, require
from npp.evaluation.gains import Bootstrap
from npp.forecasting.alerts import alerts
from npp.forecasting.cautions import MOST_GRIDDED, cautions, export_cautions
from npp.forecasting.counts import Rows, issue_counts
from npp.forecasting.gridded import Gridded
from npp.forecasting.limits import check_cell, check_horizon, too_few_catalogs
from npp.forecasting.magnitude_check import Disagreement, disagreement, rungs
from npp.forecasting.options import ForecastOptions
from npp.forecasting.period import Issued, issue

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
        maps: For each model that says where, its expected numbers by cell, over all periods.
        alerts: Those of the `warnings` that must be read before the answer.
    """

    task: CatalogTask | CountTask
    options: ForecastOptions
    periods: pd.DataFrame
    growth: pd.DataFrame
    failures: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    doubts: dict[str, Disagreement] = field(default_factory=dict)
    twins: dict[str, str] = field(default_factory=dict)
    maps: dict[str, Gridded] = field(default_factory=dict)
    alerts: list[str] = field(default_factory=list)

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
    """Refuse what cannot be forecast. It needs no fitted model, so it can come before the fits.

    The task that it returns runs until the file's last event, of any size.
    """
    if not isinstance(task, CatalogTask | CountTask):
        raise InputError(f"Simulated forecasts need a catalog or counts, not {task.kind} data.")
    task = task.at_present() if isinstance(task, CatalogTask) else task
    check_horizon(task, options.horizon, options.n_catalogs)
    options.periods(task)
    if isinstance(task, CountTask):
        require(not csep, "The CSEP format needs a catalog.")
        return task
    require(
        not csep or task.axis.dated, "The CSEP format needs dates, and these times are numbers."
    )
    options.thresholds(task)
    check_cell(task, options.cell)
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
        csep_dir: Where to write the simulated target events, as `<model>/<period>.csv`, and the
            gridded forecast of a model that says where, as `<period>.dat`.
    """
    options, runtime = options or ForecastOptions(), runtime or Runtime()
    task = check_request(task, options, csep_dir is not None)
    rows, growth, failures = [], [], {}
    doubts, twins = {}, _twins(task, models)
    done: dict[str, tuple[list[Issued], Gridded | None]] = {}
    mainshocks = _mainshocks(task, options) if isinstance(task, CatalogTask) else []
    for name, model in models.items():
        try:
            if twins.get(name) in done and csep_dir is None:
                done[name] = done[twins[name]]
            else:
                done[name] = _simulate(name, model, task, options, seed, csep_dir, runtime)
        except NppError as error:
            failures[name] = str(error)
            log.error("%s failed: %s", name, error)
            continue
        issued = done[name][0]
        if isinstance(task, CatalogTask) and (doubt := _doubt(task, options, issued)):
            doubts[name] = doubt
        remark = {"magnitude_warning": str(doubts[name])} if name in doubts else {}
        for index, period in enumerate(issued):
            labels = {"model": name, "period": index} | (mainshocks[index] if mainshocks else {})
            rows += [labels | row | remark for row in period.rows]
            growth += [{"model": name} | row for row in period.growth]
    # The bounds come last, behind the figures that a reader of the table looks for.
    periods = _table(rows)
    periods = periods[sorted(periods, key=lambda name: bool(_BOUND.match(name)))]
    shown = {name: model for name, model in models.items() if name not in twins}
    warnings = cautions(task, shown, options, periods, doubts) if rows else []
    maps = {name: total for name, (_, total) in done.items() if total is not None}
    if csep_dir is not None:
        warnings += export_cautions([*done], [*maps], len(options.periods(task)))
    urgent = too_few_catalogs(options.n_catalogs)
    if rows and isinstance(task, CatalogTask):
        urgent += alerts(task, models, options, periods, maps)
    curves, warnings = _table(growth), urgent + warnings
    return Forecast(task, options, periods, curves, failures, warnings, doubts, twins, maps, urgent)


def _table(rows: Rows) -> pd.DataFrame:
    """Build a table whose times are dates, also beyond 1677 to 2262, where pandas 2 sees none."""
    table = pd.DataFrame(rows)
    for name in table:
        if isinstance(table[name].iloc[0], np.datetime64):
            table[name] = np.array(table[name].tolist())
    return table


def _twins(task: Task, models: Mapping[str, EventModel[Any]]) -> dict[str, str]:
    """These may have been fitted apart, to other data, so their results must be equal too."""
    firsts: dict[str, str] = {}
    for name, model in models.items():
        identity = model.identity(task) if model.fitted is not None else None
        firsts[name] = name if identity is None else f"{identity} {model.params()}"
    by_identity = {identity: name for name, identity in reversed(firsts.items())}
    return {name: by_identity[key] for name, key in firsts.items() if by_identity[key] != name}


def _simulate(
    name: str,
    model: EventModel[Any],
    task: CatalogTask | CountTask,
    options: ForecastOptions,
    seed: int,
    csep_dir: str | Path | None,
    runtime: Runtime,
) -> tuple[list[Issued], Gridded | None]:
    """Each period, and the sum of their maps."""
    log.info("Simulating %s", name)
    windows, grid, issued, total = options.periods(task), None, [], None
    if isinstance(model, SpaceModel) and isinstance(task, CatalogTask):
        grid = Grid.over(task.located.region, options.cell)
    for index, window in enumerate(runtime.track(windows, name)):
        path = None if csep_dir is None else Path(csep_dir, name, f"{index:04d}.csv")
        period = _issue_any(model, task, window, options, [seed, index], path, grid)
        if period.gridded is not None:
            total = period.gridded if total is None else total + period.gridded
            if path is not None and len(windows) <= MOST_GRIDDED:
                period.gridded.write(path.with_suffix(".dat"))
        issued.append(period._replace(gridded=None))
    return issued, total


def _doubt(
    task: CatalogTask, options: ForecastOptions, issued: list[Issued]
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


def _issue_any(
    model: EventModel[Any],
    task: CatalogTask | CountTask,
    window: Window,
    options: ForecastOptions,
    seed: list[int],
    csep: Path | None,
    grid: Grid | None,
) -> Issued:
    if isinstance(task, CatalogTask):
        return issue(model, task, window, options, seed, csep, grid)
    if not isinstance(model, CountModel):
        raise InputError("It takes a catalog, not counts.")
    return Issued(*issue_counts(model, task, window, options, seed))
