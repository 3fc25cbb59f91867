"""Makes forecasts from fitted models."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npp.core.count_model import CountModel
from npp.core.model import EventModel
from npp.core.runtime import Runtime
from npp.core.space_model import SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.data.covariates import Covariates
from npp.data.space.grid import Grid
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import InputError, NppError, require
from npp.evaluation.gains import Bootstrap
from npp.forecasting.alerts import alerts
from npp.forecasting.cautions import MOST_GRIDDED, cautions, export_cautions
from npp.forecasting.counts import Rows, forecast_counts
from npp.forecasting.gridded import GriddedForecast
from npp.forecasting.issued import CountLaw
from npp.forecasting.limits import check_cell, check_horizon, too_few_catalogs
from npp.forecasting.magnitude_check import MagnitudeMismatch, compared_magnitudes, find_mismatch
from npp.forecasting.map_scores import MapScore, gain_table
from npp.forecasting.options import ForecastOptions
from npp.forecasting.period import PeriodForecast, forecast_period
from npp.forecasting.scenarios import planned_covariates
from npp.forecasting.sites import SiteCircles
from npp.forecasting.untried import untried_plans
from npp.forecasting.verification import summarise_counts
from npp.released import renamed_fields

log = logging.getLogger(__name__)

_BOUND = re.compile(r"(max|min)_(?!events)")


class Scenarios(NamedTuple):
    """These are the forecasts under each scenario, from the models that read covariates.

    Attributes:
        plans: The covariates under each scenario, by its name.
        table, growth: As `Forecast.periods` and `Forecast.growth`, with the column `scenario`.
    """

    plans: dict[str, Covariates]
    table: pd.DataFrame
    growth: pd.DataFrame


@renamed_fields(doubts="magnitude_mismatches", twins="duplicate_fits")
@dataclass(frozen=True, eq=False)
class Forecast:
    """This holds the forecasts of several models. `npp.forecast` makes one.

    A simulated catalog that reaches `max_events` is *censored*: its counts are lower bounds.

    Attributes:
        task: The data from which the forecasts were made.
        options: What was asked for.
        periods: A row for each model and period, with the quantiles of the number of target events,
            the probability `p_M…` of at least one event from each magnitude, the number of censored
            catalogs and, where the period has been observed, its scores. The columns `max_…` and
            `min_…` bound what censoring could have changed.
        growth: For a single period, the quantiles of the cumulative count at times within it.
        failures: The error message of each model that could not be simulated.
        warnings: The reasons to distrust the figures, including those that concern the data.
        magnitude_mismatches: For each model whose simulated magnitudes disagree with the catalog's,
            how they do.
        duplicate_fits: For each model that is the same fit as an earlier one, that one's name.
        maps: For each spatial model, its expected numbers in each cell, summed over the periods.
        alerts: Those of the `warnings` that must be read before the answer.
        map_scores: For each spatial model, the score of each observed period's map, by period.
        laws: For a single period, each model's distribution of the count, by magnitude or series.
        sites: If sites were named, a row for each spatial `model`, `site` and `magnitude`. It has
            the `mean` number of events within `km` of the site, and the `probability` of one or
            more. Only events in the region count, and `covered` is the circle's share in it.
        scenarios: If any were named, their `plans`, and a `table` that is like `periods`, with a
            row for each `scenario` and each model that reads covariates.
    """

    task: CatalogTask | CountTask
    options: ForecastOptions
    periods: pd.DataFrame
    growth: pd.DataFrame
    failures: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    magnitude_mismatches: dict[str, MagnitudeMismatch] = field(default_factory=dict)
    duplicate_fits: dict[str, str] = field(default_factory=dict)
    maps: dict[str, GriddedForecast] = field(default_factory=dict)
    alerts: list[str] = field(default_factory=list)
    map_scores: dict[str, dict[int, MapScore]] = field(default_factory=dict, repr=False)
    laws: dict[str, dict[Any, CountLaw]] = field(default_factory=dict, repr=False)
    sites: pd.DataFrame | None = field(default=None, repr=False)
    scenarios: Scenarios | None = field(default=None, repr=False)

    def untried(self) -> list[str]:
        """Say which plans take a covariate well beyond its range so far, and so rest on priors."""
        task, (window, *_) = self.task, self.options.periods(self.task)
        if not isinstance(task, CatalogTask) or task.covariates is None or self.options.repeated:
            return []
        plans = {"The plan": task.covariates}
        if self.scenarios is not None:
            plans = {f"“{name}”": plan for name, plan in self.scenarios.plans.items()}
        past = Window(task.split.train_start, window.start)
        return untried_plans(plans, past, window) if past.length > 0 else []

    def map_gains(self) -> pd.DataFrame:
        """Compare the spatial models' maps over the observed periods, as CSEP does.

        Returns:
            A row for each `model` and `reference`, which is another model or a uniform map. It has
                the information `gain` per earthquake, the paired T-test's 95% interval from `low`
                to `high`, and `n_events`. `n_excluded` more were held impossible by either.
        """
        return gain_table(self.map_scores)

    def comparison(self, reference: str | None = None) -> pd.DataFrame:
        """Compare the models over the observed periods, with a row for each model.

        Args:
            reference: The model over which gains are given. The default is the first.

        Returns:
            The mean ranked probability score `rps` (lower is better); its gain over the reference,
                with a 95% interval from `low` to `high`; the mean `log_crps`; the share of the
                counts within the 50% and 95% intervals; and how often the number test found the
                forecast `too_low` or `too_high`.
        """
        if "observed" not in self.periods:
            return pd.DataFrame()
        groups = dict(list(self.periods.dropna(subset="observed").groupby("model", sort=False)))
        base, rows = groups[reference or next(iter(groups))].rps.to_numpy(), {}
        for name, mine in groups.items():
            gain = Bootstrap().gain(base, mine.rps.to_numpy())
            rows[name] = {
                "rps": mine.rps.mean(),
                **dict(zip(("rps_gain", "low", "high"), gain[:3], strict=True)),
            } | summarise_counts(mine)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def check_request(task: Task, options: ForecastOptions, csep: bool) -> CatalogTask | CountTask:
    """Refuse what cannot be forecast. This needs no fitted model, so it can come before the fits.

    The task that it returns runs until the file's last event, of any size.
    """
    if not isinstance(task, CatalogTask | CountTask):
        hint = " In Python, a model's simulate_sequences continues them." * (
            task.kind == "sequence"
        )
        raise InputError(
            f"Simulated forecasts need a catalog or counts, not {task.kind} data.{hint}"
        )
    task = task.at_present() if isinstance(task, CatalogTask) else task
    check_horizon(task, options.horizon, options.n_catalogs)
    windows = options.periods(task)
    if isinstance(task, CountTask):
        require(options.scenarios is None, "forecast.scenarios needs a catalog.")
        require(not csep, "The CSEP format needs a catalog.")
        return task
    require(
        not csep or task.axis.dated, "The CSEP format needs dates, and these times are numbers."
    )
    options.thresholds(task)
    check_cell(task, options.cell)
    if task.covariates is not None:
        until = max(w.end for w in windows) if options.scenarios is None else windows[0].start
        task.covariates.require_cover(Window(task.split.train_start, until))
    return task


def check_sites(
    task: CatalogTask | CountTask, options: ForecastOptions, models: Iterable[object]
) -> SiteCircles | None:
    """Read the sites, and refuse them unless one of the models, fitted or not, has locations."""
    circles = options.site_circles(task)
    require(
        circles is None or any(isinstance(model, SpaceModel) for model in models),
        "forecast.sites needs a spatial model, such as operational or etas_space.",
    )
    return circles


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
        task: The data. Where it covers a period, the forecast of that period is scored too.
        models: The fitted models, by name.
        options: The periods, magnitudes and number of simulations. The default is one day from the
            end of the data.
        seed: The seed of all randomness.
        csep_dir: A folder in which to write the simulated target events, as `<model>/<period>.csv`,
            and a spatial model's gridded forecast, as `<model>/<period>.dat`.
        runtime: Whether progress is shown.
    """
    options, runtime = options or ForecastOptions(), runtime or Runtime()
    task = check_request(task, options, csep_dir is not None)
    task, plans = _under_first_scenario(task, options, models.values())
    circles = check_sites(task, options, models.values())
    rows, growth, failures = [], [], {}
    mismatches, duplicates = {}, _duplicate_fits(task, models)
    done: dict[str, tuple[list[PeriodForecast], GriddedForecast | None]] = {}
    mainshocks = _mainshocks(task, options) if isinstance(task, CatalogTask) else []
    for name, model in models.items():
        try:
            if duplicates.get(name) in done and csep_dir is None:
                done[name] = done[duplicates[name]]
            else:
                done[name] = _simulate(name, model, task, options, seed, csep_dir, circles, runtime)
        except NppError as error:
            failures[name] = str(error)
            log.error("%s failed: %s", name, error)
            continue
        issued = done[name][0]
        if isinstance(task, CatalogTask) and (
            mismatch := _magnitude_mismatch(task, options, issued)
        ):
            mismatches[name] = mismatch
        remark = {"magnitude_warning": str(mismatches[name])} if name in mismatches else {}
        for index, period in enumerate(issued):
            labels = {"model": name, "period": index} | (mainshocks[index] if mainshocks else {})
            rows += [labels | row | remark for row in period.rows]
            growth += [{"model": name} | row for row in period.growth]
    periods = _with_bounds_last(rows)
    shown = {name: model for name, model in models.items() if name not in duplicates}
    warnings = cautions(task, shown, options, periods, mismatches) if rows else []
    maps = {name: total for name, (_, total) in done.items() if total is not None}
    if csep_dir is not None:
        warnings += export_cautions([*done], [*maps], len(options.periods(task)))
    urgent = too_few_catalogs(options.n_catalogs)
    if rows and isinstance(task, CatalogTask):
        urgent += alerts(task, models, options, periods, maps)
    curves, warnings = table_with_dates(growth), urgent + warnings
    scores = {
        name: {i: p.map_score for i, p in enumerate(done[name][0]) if p.map_score is not None}
        for name in maps
    }
    laws = {name: each[0].laws for name, (each, _) in done.items() if not options.repeated}
    found = (periods, curves, failures, warnings, mismatches, duplicates, maps, urgent)
    near = {name: done[name][0][0].sites for name in maps if circles is not None}
    sites = pd.concat(near, names=["model"]).reset_index(0).reset_index(drop=True) if near else None
    readers = {name: shown[name] for name in done if name in shown and shown[name].covariate_names}
    scenarios = None
    if plans and readers and isinstance(task, CatalogTask):
        first = {name: done[name][0][0] for name in readers}
        scenarios = _scenarios(task, plans, readers, first, options, seed, runtime)
    return Forecast(task, options, *found, scores, laws, sites, scenarios)


def _under_first_scenario(
    task: CatalogTask | CountTask, options: ForecastOptions, models: Iterable[EventModel[Any]]
) -> tuple[CatalogTask | CountTask, dict[str, Covariates]]:
    """Give the task with the first scenario's covariates, and those of every scenario.

    It ends where the forecast begins, since what followed under another plan is no test of it.
    """
    if options.scenarios is None or not isinstance(task, CatalogTask):
        return task, {}
    (window,) = options.periods(task)
    plans = planned_covariates(options.scenarios, task, window)
    first = next(iter(plans.values()))
    if not any(model.covariate_names for model in models):
        raise InputError(
            "forecast.scenarios needs a model that was fitted with covariates, such as etas_driven."
            if np.nan_to_num(first.values[first.edges[:-1] < window.start]).any()
            else "The covariates have been 0 throughout, so no model could learn their effect. "
            "forecast.scenarios needs data from after they have begun."
        )
    return replace(task.at_present(window.start), covariates=first), plans


def _scenarios(
    task: CatalogTask,
    plans: dict[str, Covariates],
    models: Mapping[str, EventModel[Any]],
    under_first: Mapping[str, PeriodForecast],
    options: ForecastOptions,
    seed: int,
    runtime: Runtime,
) -> Scenarios:
    """Simulate the other scenarios, each from the same seed as the first."""
    (window,), rows, growth = options.periods(task), [], []
    for name, model in models.items():
        for index, scenario in enumerate(runtime.track(list(plans), f"scenarios of {name}")):
            planned = replace(task, covariates=plans[scenario])
            labels = {"scenario": scenario, "model": name}
            period = under_first[name]
            if index:
                period = forecast_period(
                    model, planned, window, options, [seed, 0], None, None, None
                )
            rows += [labels | row for row in period.rows]
            growth += [labels | row for row in period.growth]
    return Scenarios(plans, _with_bounds_last(rows), table_with_dates(growth))


def _with_bounds_last(rows: Rows) -> pd.DataFrame:
    """Build a table with the bounds behind the figures that its reader looks for."""
    table = table_with_dates(rows)
    return table[sorted(table, key=lambda name: bool(_BOUND.match(name)))]


def table_with_dates(rows: Rows) -> pd.DataFrame:
    """Build a table whose times are dates, also beyond 1677 to 2262, where pandas 2 sees none."""
    table = pd.DataFrame(rows)
    for name in table:
        if isinstance(table[name].iloc[0], np.datetime64):
            table[name] = np.array(table[name].tolist())
    return table


def _duplicate_fits(task: Task, models: Mapping[str, EventModel[Any]]) -> dict[str, str]:
    """Map each model that is the same fit as an earlier one to that one's name.

    The models may have been fitted apart, to other data, so their parameters must be equal too.
    """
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
    circles: SiteCircles | None,
    runtime: Runtime,
) -> tuple[list[PeriodForecast], GriddedForecast | None]:
    """Give one model's forecast for each period, and the sum of their maps."""
    log.info("Simulating %s", name)
    windows, grid, issued, total = options.periods(task), None, [], None
    if isinstance(model, SpaceModel) and isinstance(task, CatalogTask):
        grid = Grid.over(task.located.region, options.cell)
    for index, window in enumerate(runtime.track(windows, name)):
        path = None if csep_dir is None else Path(csep_dir, name, f"{index:04d}.csv")
        request = window, options, [seed, index]
        if isinstance(task, CatalogTask):
            period = forecast_period(model, task, *request, path, grid, circles)
        elif isinstance(model, CountModel):
            period = PeriodForecast(*forecast_counts(model, task, *request))
        else:
            raise InputError("It takes a catalog, not counts.")
        if period.gridded is not None:
            total = period.gridded if total is None else total + period.gridded
            if path is not None and len(windows) <= MOST_GRIDDED:
                period.gridded.write(path.with_suffix(".dat"))
        issued.append(period._replace(gridded=None))
    return issued, total


def _magnitude_mismatch(
    task: CatalogTask, options: ForecastOptions, issued: list[PeriodForecast]
) -> MagnitudeMismatch | None:
    """Compare the simulated magnitudes with those from the fit's start to the last forecast's."""
    known = Window(task.split.train_start, options.periods(task)[-1].start)
    return find_mismatch(
        compared_magnitudes(task.thresholds.m_target, options.thresholds(task)),
        np.sum(np.array([period.by_size for period in issued]), axis=0),
        task.targets.magnitudes[known.rows(task.targets.times)],
    )


def _mainshocks(task: CatalogTask, options: ForecastOptions) -> Rows:
    """Give the magnitude and the time of the mainshock that each period follows."""
    times, magnitudes = task.axis.values(task.catalog.times), task.catalog.magnitudes
    rows = (row for row, _ in options.mainshock_periods(task))
    return [{"mainshock": magnitudes[row], "mainshock_time": times[row]} for row in rows]
