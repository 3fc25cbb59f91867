"""Builds the maps in the reports of runs and of forecasts."""

import numpy as np

from npp.core.figures import Chart, Map
from npp.data.catalog_task import CatalogTask
from npp.data.space.grid import Grid
from npp.data.split import Window
from npp.evaluation.run import Run
from npp.forecasting.forecast import Forecast
from npp.numerics.arrays import Floats
from npp.report.charts import differences
from npp.report.uncertain import number, threshold
from npp.report.wording import the_model

# The chance is mapped for the first of the forecast's magnitudes from this one, or else its last.
_LARGE = 5.0
# Gains are summed in cells this many times as wide as those of a forecast.
_COARSER = 2
# A close-up is this many times as wide as the square that has this share of the events, and at
# least this many cells.
_SURROUNDINGS, _MOST, _CELLS_AT_THE_CENTRE = 3.0, 0.7, 40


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
    if not isinstance(task := issued.task, CatalogTask):
        return []
    names = (name for name in issued.maps if name not in issued.duplicate_fits)
    return [forecast_map(issued, task, name) for name in names]


def forecast_map(issued: Forecast, task: CatalogTask, name: str) -> Chart:
    """Map one spatial model's expected number of events, and its chance of a large one."""
    windows, m_target = issued.options.periods(task), task.thresholds.m_target
    observed = np.zeros(len(task.catalog), bool)
    for window in windows:
        observed[window.rows(task.catalog.times)] = True
    observed &= task.is_target
    sizes, found = issued.options.thresholds(task), issued.maps[name]
    large = next((size for size in sizes if size >= _LARGE), max(sizes, default=m_target))
    grid, region, each = found.grid, found.grid.region, f"in each {found.grid.label}"
    frame = _close_up(grid, found.shares)
    numbers, chances = found.expected(), -100 * np.expm1(-found.expected(large))
    panels = [
        Map(
            region,
            f"Expected number of {threshold(m_target)}",
            grid.corners,
            grid.image(numbers),
            each,
            events=task.located.locations[observed],
            magnitudes=task.catalog.magnitudes[observed],
        ),
        Map(
            region,
            f"Chance of {threshold(large)}" + ", where most are expected" * bool(frame),
            grid.corners,
            grid.image(chances),
            f"% {each}",
            frame=frame,
        ),
    ]
    caption = f"{_what_a_map_shows(name)} Its cells add up to the average number of earthquakes, "
    caption += number(numbers.sum()) + f" in {len(windows):,} periods" * (len(windows) > 1)
    caption += ". Large ones come in clusters, so their chances here err on the high side."
    caption += " Circles are the earthquakes that came." * bool(observed.any())
    return Chart(f"Where: {name}", caption, panels)


def _close_up(grid: Grid, shares: Floats) -> list[float] | None:
    """Frame the surroundings of the highest cell, if they hold most of the events."""
    centres = grid.region.locations(grid.origins + grid.size / 2)
    peak = centres[shares.argmax()]
    km = np.abs(centres - peak).max(axis=1)
    order = np.argsort(km)
    rank = max(int(np.searchsorted(shares[order].cumsum(), _MOST)), _CELLS_AT_THE_CENTRE)
    reach = _SURROUNDINGS * km[order[min(rank, len(km) - 1)]]
    return [*(peak - reach), *(peak + reach)] if reach < np.sqrt(grid.region.area) / 4 else None


def share_map(issued: Forecast, name: str) -> Chart:
    """Map where a spatial model expects the events, without their number."""
    grid, shares = issued.maps[name].grid, issued.maps[name].shares
    label = f"% of the earthquakes, in each {grid.label}"
    panel = Map(grid.region, "", grid.corners, grid.image(100 * shares), label)
    return Chart("Where", _what_a_map_shows(name), [panel])


def _what_a_map_shows(model: str) -> str:
    return (
        f"This map, from {the_model(model)}, shows where earthquakes may begin, and not where "
        "they will be felt. They can also come where it has no colour."
    )
