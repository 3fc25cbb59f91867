"""States and checks the limits on what a forecast may be asked for."""

from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.data.space.grid import Grid
from npp.errors import require, require_positive

MOST_CATALOGS, MOST_EVENTS = 1_000_000, 1_000_000_000
# A horizon is at least about 0.1 s, and at most a century unless the data is longer. In days.
SHORTEST_HORIZON, LONGEST_HORIZON = 1e-6, 36_525.0
# The widest cell of a map, in degrees and in local km.
WIDEST_DEGREES, WIDEST_KM = 30.0, 3000.0
# Simulated count series are held whole, so their bins over all catalogs and series are limited.
MOST_BINS = 500_000_000
# With fewer catalogs, the ends of a 95% interval rest on a handful of them.
FEW_CATALOGS = 100


def check_simulations(n_catalogs: int, max_events: int | None) -> None:
    """Refuse a number of catalogs, or a cap on their events, that is out of range."""
    require_positive(n_catalogs=n_catalogs, max_events=max_events)
    require(
        n_catalogs <= MOST_CATALOGS,
        f"n_catalogs must be at most {MOST_CATALOGS:,}, not {n_catalogs:,}.",
    )
    require(
        (max_events or 0) <= MOST_EVENTS,
        f"max_events must be at most {MOST_EVENTS:,}, not {max_events or 0:,}.",
    )


def check_horizon(task: CatalogTask | CountTask, horizon: float, n_catalogs: int) -> None:
    """Refuse a horizon that is out of range, or for which simulated counts would fill memory."""
    longest = max(LONGEST_HORIZON, task.split.end - task.split.train_start)
    require(
        SHORTEST_HORIZON <= horizon <= longest,
        f"forecast.horizon must be from {SHORTEST_HORIZON:g} to {longest:,.0f} days, not "
        f"{horizon:g}.",
    )
    if isinstance(task, CountTask):
        n_bins = n_catalogs * len(task.counts.names) * horizon / task.counts.width
        require(
            n_bins <= MOST_BINS,
            f"That would simulate {n_bins:,.0f} bins, and at most {MOST_BINS:,} fit in memory. "
            "Lower forecast.n_catalogs or forecast.horizon.",
        )


def check_cell(task: CatalogTask, cell: float | None) -> None:
    """Refuse a size of the map's cells that is too large, or that gives too many cells."""
    if cell is None or task.space is None:
        return
    region = task.space.region
    widest, unit = (WIDEST_DEGREES, "°") if region.projection else (WIDEST_KM, " km")
    require(cell <= widest, f"forecast.cell must be at most {widest:g}{unit}, not {cell:g}.")
    Grid.over(region, cell)  # which refuses too many cells


def too_few_catalogs(n_catalogs: int) -> list[str]:
    """Warn if there are too few simulations to give intervals and probabilities."""
    if n_catalogs >= FEW_CATALOGS:
        return []
    return [
        f"n_catalogs is {n_catalogs}, which is too few simulations to give intervals or chances. "
        "Use at least 1,000."
    ]
