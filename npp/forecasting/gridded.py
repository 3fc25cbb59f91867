"""Makes gridded forecasts, from a model's expected rates or by counting its simulated events."""

import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy  # which loads its slow module ndimage only on use
from scipy import sparse

from npp.core.simulation import SimulationPlan, Simulations
from npp.core.space_model import SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import TOLERANCE, at_least, lower_edge
from npp.data.space.grid import Grid
from npp.errors import FitError
from npp.forecasting.csep import wrap_longitudes
from npp.io.storage import atomic_path
from npp.numerics.arrays import Floats, Ints

log = logging.getLogger(__name__)

_BIN, _LARGEST = 0.1, 10.0
# It takes these many simulated events to show a cell's rate, or the tail of the magnitudes.
_ENOUGH_IN_A_CELL, _ENOUGH_IN_THE_TAIL = 10, 200
# The format has depths, and the forecast is for all of them.
_DEPTHS = "0 700"


def _bins_from(m_target: float) -> Floats:
    return np.round(np.arange(m_target, max(_LARGEST, m_target + 1), _BIN), 6)


def expected_map(
    model: SpaceModel[Any], task: CatalogTask, plan: SimulationPlan, grid: Grid
) -> "GriddedForecast | None":
    """Make a period's gridded forecast from the model's expected rates, if it has a formula."""
    bins = _bins_from(task.thresholds.m_target)
    edges = np.array([lower_edge(magnitude, task.thresholds.step) for magnitude in bins])
    if (found := model.expected_events(task, plan, grid, edges)) is None:
        return None
    by_size = -np.diff(found.from_each, append=0.0)
    return GriddedForecast(grid, found.by_cell / found.by_cell.sum(), bins, by_size.clip(0))


def bins_of(bins: Floats, magnitudes: Floats) -> Ints:
    """Give each magnitude's bin among those with these lower edges, or −1 below the first."""
    return np.searchsorted(bins, magnitudes + TOLERANCE, side="right") - 1


class CellCounts:
    """Counts each simulated catalog's target events in each cell and in each magnitude bin.

    Attributes:
        bins: The lower edges of the magnitude bins.
        by_cell: The counts, with shape [catalogs, cells].
        by_size: The counts, with shape [catalogs, bins].
    """

    def __init__(self, grid: Grid, m_target: float) -> None:
        self.grid = grid
        self.bins = _bins_from(m_target)
        self.by_cell = sparse.csr_array((0, grid.n_cells))
        self.by_size = np.zeros((0, len(self.bins)))

    def add(self, batch: Simulations) -> None:
        """Count a further batch of catalogs."""
        if batch.locations is None:
            raise FitError("A spatial model must give the locations of its simulated events.")
        rows = at_least(batch.magnitudes, self.bins[0])
        cells = self.grid.cells_of(batch.locations[rows])
        ids, sizes = batch.catalog_ids[rows][cells >= 0], batch.magnitudes[rows][cells >= 0]

        def table(columns: Ints, width: int) -> sparse.csr_array:
            return sparse.csr_array((np.ones(len(ids)), (ids, columns)), (batch.n_catalogs, width))

        self.by_cell = sparse.vstack([self.by_cell, table(cells[cells >= 0], self.grid.n_cells)])
        by_size = table(bins_of(self.bins, sizes), len(self.bins)).toarray()
        self.by_size = np.vstack([self.by_size, by_size])

    def gridded(self, beta: float, m_max: float) -> "GriddedForecast":
        """Estimate the expected numbers from the counts so far.

        At magnitudes where simulated events are too few, the Gutenberg-Richter law with the
        exponent `beta` = b·ln 10 is used, up to `m_max`.
        """
        sizes = self.by_size.sum(axis=0)
        tail = np.cumsum(sizes[::-1])[::-1] < _ENOUGH_IN_THE_TAIL
        tail[max(tail.argmax() - 1, 0) :] = True
        law = np.exp(-beta * (self.bins - self.bins[0])) * tail * (self.bins < m_max)
        sizes[tail] = max(sizes[tail].sum(), 1.0) * law[tail] / max(law.sum(), 1e-300)
        shares = _smoothed_shares(self.grid, self.by_cell.sum(axis=0))
        return GriddedForecast(self.grid, shares, self.bins, sizes / len(self.by_size))


def _smoothed_shares(grid: Grid, counts: Floats) -> Floats:
    """Estimate each cell's share of the events. The fewer a cell has, the wider they are spread."""
    inside = grid.numbers >= 0
    left = np.nan_to_num(grid.image(counts))
    done, width = np.where(left >= _ENOUGH_IN_A_CELL, left, 0.0), 0.5
    left = left - done
    while left.any() and width < max(inside.shape):

        def blurred(image: Floats, width: float = width) -> Floats:
            return scipy.ndimage.gaussian_filter(image, width, mode="constant")

        # A Gaussian of this width averages over about 4π·width² cells.
        ready = left * (4 * np.pi * width**2 * blurred(left) >= _ENOUGH_IN_A_CELL)
        done += blurred(ready / np.maximum(blurred(inside * 1.0), 1e-12))
        left, width = left - ready, 2 * width
    # One event more, anywhere, so that no cell is held impossible.
    cells = done[inside] + (left.sum() + 1) / grid.n_cells
    return cells / cells.sum()


@dataclass(frozen=True, eq=False)
class GriddedForecast:
    """This holds the expected number of target events in each cell and magnitude bin.

    Locations and magnitudes are taken to be independent.

    Attributes:
        grid: The cells.
        shares: The fraction of the events that is expected in each cell.
        bins: The lower edges of the magnitude bins.
        by_size: The expected number in each magnitude bin, over all cells.
    """

    grid: Grid
    shares: Floats
    bins: Floats
    by_size: Floats

    def expected(self, magnitude: float = -np.inf) -> Floats:
        """Give each cell's expected number of events at or above this magnitude."""
        from_each = np.cumsum(self.by_size[::-1])[::-1]
        return self.shares * np.interp(magnitude, self.bins, from_each)

    def __add__(self, other: Self) -> Self:
        both = self.expected() + other.expected()
        return replace(self, shares=both / both.sum(), by_size=self.by_size + other.by_size)

    def write(self, path: Path) -> None:
        """Write a line for each cell and bin of magnitude, in CSEP's format for gridded forecasts.

        pyCSEP pairs the cells of two forecasts by their position in the file, so the order is that
        of its regions: magnitude runs fastest, then latitude, then longitude from −180.
        """
        size, (west, south) = self.grid.size, self.grid.origins.T
        if self.grid.region.projection is not None:
            if np.abs(self.grid.x).max() > 180 and abs(math.remainder(180, size)) > 1e-9:
                log.warning(
                    "No gridded forecast is written: cells of %g° do not meet at the date line. "
                    "Choose a forecast.cell that divides 180.",
                    size,
                )
                return
            west = wrap_longitudes(west)
        used = self.by_size[: np.flatnonzero(self.by_size)[-1] + 1]
        sizes = [f"{m:g} {m + _BIN:g}" for m in self.bins[: len(used)]]
        order = np.lexsort((south, west))
        with atomic_path(path) as scratch, scratch.open("w") as file:
            for x, y, share in zip(west[order], south[order], self.shares[order], strict=True):
                cell = " ".join(f"{round(side, 9):.10g}" for side in (x, x + size, y, y + size))
                rates = zip(sizes, (share * used).tolist(), strict=True)
                file.writelines(f"{cell} {_DEPTHS} {sides} {n:.4e} 1\n" for sides, n in rates)
