"""Sums Gaussians around many points over the cells of a grid."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from npp.data.space.distances import KM_IN_A_DEGREE
from npp.data.space.grid import Grid
from npp.numerics.arrays import Floats
from npp.numerics.space.gaussian_scales import GaussianScales
from npp.numerics.threads import threaded_map

# A Gaussian ends after so many deviations. Points within this many of each other are merged.
_REACH, _MERGED = 4.0, 0.7
_RATIO, _NARROWEST = 1.6, 1 / 24


def scales_for(grid: Grid) -> GaussianScales:
    """Choose Gaussians from far narrower than a cell to wider than the region."""
    side = _height(grid)
    return GaussianScales.between(_NARROWEST * side, side * max(grid.numbers.shape), _RATIO)


def cell_sums(grid: Grid, coordinates: Floats, weights: Floats, scales: GaussianScales) -> Floats:
    """Sum the mass that Gaussians with the weights [points, scales] have in each cell.

    Each is integrated exactly, on the plane that touches the globe at its point. Wide Gaussians
    are computed for the centroids of close points, so the cost hardly depends on their number.
    """
    if not len(weights):
        return np.zeros(grid.n_cells)

    def by_scale() -> Iterator[tuple[Floats, Floats, float]]:
        positions, left = grid.positions(coordinates), weights
        for deviation in scales.deviations / _height(grid):
            positions, left = _merged(positions, left, _MERGED * deviation)
            yield positions, left[:, 0], deviation
            left = left[:, 1:]

    return np.sum([*threaded_map(lambda scale: _one_scale(grid, *scale), by_scale())], axis=0)


def _height(grid: Grid) -> float:
    return grid.size * (1.0 if grid.region.projection is None else KM_IN_A_DEGREE)


def _one_scale(grid: Grid, positions: Floats, weights: Floats, deviation: float) -> Floats:
    """Sum Gaussians of one width, where all lengths are in cells."""
    (n_rows, n_columns), narrowing = grid.numbers.shape, 1.0
    if grid.region.projection is not None:
        narrowing = np.cos(np.radians(grid.y[0] + grid.size * positions[:, 1])).clip(0.05)
    by_column = _axis_masses(positions[:, 0], deviation / narrowing, n_columns, 1.0)
    by_row = _axis_masses(positions[:, 1], deviation, n_rows, weights[:, None])
    # What a narrow Gaussian puts into a cell that the region's edge cuts lies mostly inside.
    inside = grid.covered + (1 - grid.covered) / (1 + (4 * deviation) ** 2)
    return (by_row.T @ by_column).toarray()[grid.numbers >= 0] * inside


def _merged(positions: Floats, weights: Floats, side: float) -> tuple[Floats, Floats]:
    """Replace the points in each square of this side by their centroid."""
    x, y = np.floor(positions / side).astype(np.int64).T
    squares, members = np.unique_inverse(x * 2**31 + y)
    n, masses = len(members), weights.sum(axis=1) + 1e-30
    summing = sparse.csc_array((np.ones(n), members, np.arange(n + 1)), (len(squares), n))
    centroids = summing @ (positions * masses[:, None]) / (summing @ masses)[:, None]
    return centroids, summing @ weights


def _axis_masses(
    centres: Floats, deviations: Floats | float, n_cells: int, weights: Floats | float
) -> sparse.csr_array:
    """Give each normal law's weighted mass between the integers up to n, [laws, n_cells]."""
    reach = _REACH * np.max(deviations)
    width = min(int(2 * reach) + 2, n_cells)
    firsts = np.floor(centres - reach).clip(0, n_cells - width).astype(np.int64)
    edges = firsts[:, None] + np.arange(width + 1)
    below = special.ndtr((edges - centres[:, None]) / np.reshape(deviations, (-1, 1)))
    parts = (np.diff(below) * weights).ravel(), edges[:, :-1].ravel()
    return sparse.csr_array((*parts, width * np.arange(len(centres) + 1)), (len(centres), n_cells))
