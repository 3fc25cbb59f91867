"""Builds the maps in the reports of runs and of forecasts."""

from typing import Any

import numpy as np

from npp.core.figures import Chart, Map
from npp.data.catalog_task import CatalogTask
from npp.data.space.grid import Grid
from npp.data.split import Window
from npp.evaluation.run import Run
from npp.forecasting.forecast import Forecast
from npp.report.charts import differences

# The chance is mapped for the first of the forecast's magnitudes from this one, or else its last.
_LARGE = 5.0
# Gains are summed in cells this many times as wide as those of a forecast.
_COARSER = 2


def catalog_map(task: CatalogTask) -> Chart:
    """Map the epicentres, with the test period in a panel of its own."""
    space, split = task.located, task.split
    periods = {"": Window(-np.inf, np.inf)}
    if split.has_test:
        periods = {"Before the test": Window(-np.inf, split.test_start), "Test period": split.test}
    panels = []
    for title, window in periods.items():
        rows = window.rows(task.catalog.times)
        sizes = task.catalog.magnitudes[rows]
        panels.append(Map(space.region, title, events=space.locations[rows], magnitudes=sizes))
    return Chart("Where the events are", space.account(), panels)


def gain_maps(run: Run) -> list[Chart]:
    """Map each model's gain in the location score over the reference, summed in cells."""
    names = run.scored_in("location")
    if len(names) < 2:
        return []
    task, reference = run.task_as(CatalogTask), run.references_in("location")[0]
    space, rows = task.located, task.split.test.rows(task.catalog.times)
    grid = Grid.over(space.region, _COARSER * Grid.over(space.region).size)
    cells, panels = grid.cells_of(space.locations[rows][(task.is_target & space.inside)[rows]]), []
    for name in (name for name in names if name != reference):
        totals = grid.totals(cells, differences(run, name, reference, "location"))
        image = grid.image(np.where(grid.totals(cells) > 0, totals, np.nan))
        panels.append(Map(space.region, name, grid.corners, image, "nats", signed=True))
    caption = f"The sum of the test events' gains in each {grid.label}. Blue is ahead."
    return [Chart(f"Where locations gain over {reference}", caption, panels)]


def forecast_maps(issued: Forecast) -> list[Chart]:
    """Map each spatial model's expected number of events, and its chance of a large one."""
    task, charts = issued.task, []
    if not issued.maps or not isinstance(task, CatalogTask):
        return []
    windows, m_target = issued.options.periods(task), task.thresholds.m_target
    observed = np.zeros(len(task.catalog), bool)
    for window in windows:
        observed[window.rows(task.catalog.times)] = True
    observed &= task.is_target
    events: dict[str, Any] = {
        "events": task.located.locations[observed],
        "magnitudes": task.catalog.magnitudes[observed],
    }
    sizes = issued.options.thresholds(task)
    large = next((size for size in sizes if size >= _LARGE), max(sizes, default=m_target))
    for name, found in issued.maps.items():
        grid, region, each = found.grid, found.grid.region, f"in each {found.grid.label}"
        numbers, chances = found.expected(), -100 * np.expm1(-found.expected(large))
        panels = [
            Map(
                region,
                f"Expected M{m_target:g}+",
                grid.corners,
                grid.image(numbers),
                each,
                **events,
            ),
            Map(region, f"Chance of M{large:g}+", grid.corners, grid.image(chances), f"% {each}"),
        ]
        total = numbers.sum()
        caption = f"The map holds {name}'s own mean of {total:,.{0 if total >= 10 else 2}f} events"
        caption += f", summed over {len(windows):,} periods. " if len(windows) > 1 else ". "
        caption += "Circles are the events that came. " * bool(observed.any())
        caption += "The chance takes large events to be independent, so it errs on the high side."
        charts += (
            [] if name in issued.duplicate_fits else [Chart(f"Where: {name}", caption, panels)]
        )
    return charts
