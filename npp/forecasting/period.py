"""Makes one model's forecast of a catalog for one period."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npp.core.model import EventModel
from npp.core.simulation import SimulationPlan
from npp.core.space_model import SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.data.space.grid import Grid
from npp.data.space.locations import coordinates_of
from npp.data.split import Window
from npp.forecasting.censoring import raised_cap
from npp.forecasting.consistency import consistency
from npp.forecasting.counts import Rows
from npp.forecasting.csep import CSEPWriter
from npp.forecasting.gridded import CellCounts, GriddedForecast, expected_map
from npp.forecasting.issued import CountLaw
from npp.forecasting.magnitude_check import compared_magnitudes
from npp.forecasting.map_scores import MapScore, score_map
from npp.forecasting.options import ForecastOptions
from npp.forecasting.sites import SiteCircles, SiteCounts
from npp.forecasting.verification import chance_of_any, count_quantiles, describe_counts, verify
from npp.io.storage import atomic_path
from npp.numerics.arrays import Bools, Floats, Ints


class PeriodForecast(NamedTuple):
    """This is one model's forecast for one period.

    Attributes:
        rows: Its rows of `Forecast.periods`, one for a catalog or one for each series of counts.
        growth: Its rows of `Forecast.growth`.
        laws: Its entry in `Forecast.laws`, which an experiment does not keep.
        by_size: The events of all simulations at or above each of the `compared_magnitudes`.
        gridded: The map of a spatial model.
        map_score: That map's score, if the period was observed.
        sites: Its rows of `Forecast.sites`.
    """

    rows: Rows
    growth: Rows
    laws: dict[Any, CountLaw]
    by_size: Ints | None = None
    gridded: GriddedForecast | None = None
    map_score: MapScore | None = None
    sites: pd.DataFrame | None = None


class _SimulatedCounts(NamedTuple):
    """This is all that is kept of a period's simulated catalogs.

    Attributes:
        by_time: The target events before each checkpoint, [checkpoints, catalogs].
        by_size: The events at or above each of the `compared_magnitudes`, [magnitudes, catalogs].
    """

    by_time: Ints
    by_size: Ints
    censored: Bools
    branching_ratios: list[Floats]
    cells: CellCounts | None
    sites: SiteCounts | None


def forecast_period(
    model: EventModel[Any],
    task: CatalogTask,
    window: Window,
    options: ForecastOptions,
    seed: list[int],
    csep: Path | None,
    grid: Grid | None,
    circles: SiteCircles | None,
) -> PeriodForecast:
    """Simulate a period, summarise the simulations, and score them if the period was observed.

    Args:
        csep: The file in which to write the simulated catalogs, if any.
        grid: The cells in which to count the events of a spatial model.
        circles: The sites around which to count them too.
    """
    m_target, magnitudes = task.thresholds.m_target, options.thresholds(task)
    checkpoints = np.linspace(*window, 2 if options.repeated else 25)[1:]
    sizes = compared_magnitudes(m_target, magnitudes)

    def simulate_and_count(plan: SimulationPlan) -> _SimulatedCounts:
        rng, for_locations = np.random.default_rng(seed).spawn(2)
        counts, large, stopped, ratios = [], [], [], []
        cells = CellCounts(grid, m_target) if grid and (is_observed or not gridded) else None
        sites = SiteCounts(circles, sorted({m_target, *magnitudes})) if grid and circles else None
        with ExitStack() as stack:
            writer = None
            if csep is not None:
                file = stack.enter_context(stack.enter_context(atomic_path(csep)).open("w"))
                history, region = task.until(window.start).catalog, grid.region if grid else None
                writer = CSEPWriter(file, history, m_target, for_locations, region)
            for batch in (model.simulate(task, part, rng) for part in plan.batches()):
                counts.append(batch.counts_before(checkpoints, m_target))
                large.append([batch.counts(size) for size in sizes])
                stopped.append(batch.censored)
                ratios += [] if batch.branching_ratios is None else [batch.branching_ratios]
                if cells is not None:
                    cells.add(batch)
                if sites is not None:
                    sites.add(batch)
                if writer is not None:
                    writer.write(batch)
        return _SimulatedCounts(
            np.hstack(counts), np.hstack(large), np.hstack(stopped), ratios, cells, sites
        )

    def trial(plan: SimulationPlan) -> Bools:
        rng = np.random.default_rng([*seed, plan.max_events])
        return np.hstack([model.simulate(task, part, rng).censored for part in plan.batches()])

    # A period that a restart cuts short keeps the cap of a whole one.
    cap = options.cap(task, window.start, None if options.mainshocks is None else window.length)
    cap *= 1 if options.repeated or options.max_events else model.cap_factor
    plan = SimulationPlan(window, options.n_catalogs, options.m_max_at(task, window.start), cap)
    is_observed, gridded, score = window.end <= task.split.end, None, None
    if grid is not None and isinstance(model, SpaceModel):
        # With such a map, the simulated events need to be put in cells only for CSEP's tests.
        gridded = expected_map(model, task, plan, grid)
    counted = simulate_and_count(plan)
    if options.max_events is None and (raised := raised_cap(plan, counted.censored, trial)):
        plan, counted = raised, simulate_and_count(raised)
    by_time, by_size, censored, ratios, cells, sites = counted
    when = task.axis.values
    row: dict[str, Any] = {"start": when(window.start)[()], "end": when(window.end)[()]}
    row |= describe_counts(by_time[-1], censored)
    for magnitude in magnitudes:
        found = by_size[sizes.index(magnitude)]
        row[f"p_M{magnitude:g}"], row[f"max_p_M{magnitude:g}"] = chance_of_any(found, censored)
    row |= {"n_censored": int(censored.sum()), "max_events": plan.max_events, "m_max": plan.m_max}
    if ratios:
        draws = np.hstack(ratios)
        row |= {"branching_ratio": np.median(draws), "supercritical": (draws >= 1).mean()}
    if cells is not None and isinstance(model, SpaceModel):
        gridded = gridded or cells.gridded(model.law.beta, plan.m_max)
    if is_observed:
        row |= verify(by_time[-1], task.n_scored(window), censored)
        observed = task.targets.subset(window.rows(task.targets.times))
        if cells is not None:
            row |= consistency(cells, coordinates_of(observed)[0], observed.magnitudes)
        if gridded is not None:
            score = score_map(gridded, observed)
            row["poisson_ll"] = score.log_likelihood
    if options.repeated:
        return PeriodForecast([row], [], {}, by_size.sum(1), gridded, score)
    curve = zip([window.start, *checkpoints], [0 * by_time[0], *by_time], strict=True)
    growth = [{"time": when(t)[()]} | count_quantiles(n) for t, n in curve]
    laws = {m: CountLaw.of(by_size[sizes.index(m)], censored) for m in (m_target, *magnitudes)}
    near = sites.table() if sites else None
    return PeriodForecast([row], growth, laws, by_size.sum(1), gridded, score, near)
