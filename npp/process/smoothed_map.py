"""Smoothed seismicity: a density of kernels around events, as wide as their neighbours are far.

The kernel is (h/2π)·(r² + h²)^(−3/2), as in Helmstetter, Kagan and Jackson (2007). Each is scaled
to integrate to 1 over the region.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import spatial

from npp.core.figures import Chart, Map
from npp.data.axis import DAYS_PER_UNIT
from npp.data.space.grid import Grid
from npp.data.space.locations import Space
from npp.data.space.region import Region
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.compiling import compiled
from npp.numerics.space import tree_sums
from npp.numerics.space.kernels import draw_offsets
from npp.numerics.space.trees import PowerLaws
from npp.numerics.threads import in_chunks, n_threads
from npp.storable import Storable

_TAIL = 0.5
# A kernel's width is this share of the distance to one of these neighbours.
_WIDTH_SHARE, NEIGHBOURS = 0.5, (1, 2, 4, 8, 16, 32, 64, 128)
_UNIFORM_SHARES = (0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0)
# Each of this many periods is judged by the map of the others, so no cluster vouches for itself.
_FOLDS = 5
# These keep the cost linear. Lighter events are drawn by their weight, and then weigh this much.
_MOST_KERNELS, _MOST_SCORED, _LIGHTEST = 25_000, 8000, 0.2


@compiled
def _kernel_sums(
    x: Floats, y: Floats, squares: Floats, heights: Floats, locations: Floats
) -> Floats:
    sums, spreads = np.zeros(len(locations)), np.empty(len(x), np.float32)
    for j in range(len(locations)):
        at_x, at_y, total = locations[j, 0], locations[j, 1], np.float32(0)
        for i in range(len(x)):
            spreads[i] = (at_x - x[i]) ** 2 + (at_y - y[i]) ** 2
        for i in range(len(x)):  # in float32 alone, twice as many fit a vector
            spread = spreads[i] + squares[i]
            total += heights[i] / (spread * np.sqrt(spread))
        sums[j] = total
    return sums


@dataclass(frozen=True, eq=False)
class SmoothedMap(Storable):
    """A density per km² that integrates to 1 over a region.

    Attributes:
        centres, widths: Each kernel's location and its width h, in km.
        masses: The integral of each kernel over the whole plane.
        level: The part of the density that is the same everywhere.
        neighbours: The rank of the neighbour whose distance set the widths.
        rows: The events on which the kernels lie.
    """

    centres: Floats
    widths: Floats
    masses: Floats
    level: float
    neighbours: int | None = None
    rows: Ints | None = None

    @classmethod
    def uniform(cls, region: Region) -> "SmoothedMap":
        return cls(np.empty((0, 2)), np.empty(0), np.empty(0), 1 / region.area)

    def density(self, locations: Floats) -> Floats:
        """Evaluate the density at locations of shape [..., 2]; for a large map, to about 1e-4."""
        if not len(self.centres):
            return np.full(locations.shape[:-1], self.level)
        flat, (x, y) = np.array(locations, float).reshape(-1, 2).copy(), self.centres.T.copy()
        squares = (self.widths**2).astype(np.float32)
        heights = (self.masses * self.widths / (2 * math.pi)).astype(np.float32)
        if len(x) > tree_sums.MOST_SUMMED_PLAINLY:
            log_marks = np.log2(heights, out=np.full(len(x), -np.inf), where=heights > 0)
            kernels = PowerLaws(np.zeros(len(x)), x, y, log_marks, squares, 1 + _TAIL)
            sums = tree_sums.sum_timeless(kernels, flat, self.level)
        else:
            sums = np.concatenate(
                in_chunks(lambda j: _kernel_sums(x, y, squares, heights, flat[j]), len(flat), 512)
            )
        return self.level + sums.reshape(locations.shape[:-1])

    def from_earlier(self, rows: Ints, locations: Floats) -> Floats:
        """Evaluate it at its own events by the kernels of earlier periods alone; NaN if none."""
        densities, events = np.empty(len(rows)), np.empty(0) if self.rows is None else self.rows
        for period in np.array_split(np.arange(len(rows)), _FOLDS):
            kept = events < rows[period[0]]
            masses = self.masses[kept] * (self.masses.sum() / max(self.masses[kept].sum(), 1e-300))
            earlier = SmoothedMap(self.centres[kept], self.widths[kept], masses, self.level)
            densities[period] = earlier.density(locations[period]) if kept.any() else np.nan
        return densities

    def draw(self, n: int, region: Region, rng: np.random.Generator) -> Floats:
        """Draw n locations within the region."""
        masses, locations = np.append(self.masses, self.level * region.area), np.empty((0, 2))
        while missing := n - len(locations):
            which = rng.choice(len(masses), missing, p=masses / masses.sum())
            drawn, smooth = region.draw(missing, rng), which < len(self.masses)
            which = which[smooth]
            drawn[smooth] = self.centres[which] + draw_offsets(self.widths[which] ** 2, _TAIL, rng)
            locations = np.vstack([locations, drawn[region.contains(drawn)]])
        return locations


def rate_chart(title: str, caption: str, found: SmoothedMap, region: Region, rate: float) -> Chart:
    """Describe the figure of a map on which `rate` events come a day."""
    grid = Grid.over(region)
    shares = (np.arange(3) + 0.5) / 3  # a kernel may be much narrower than a cell
    within = grid.size * np.stack(np.meshgrid(shares, shares), axis=-1).reshape(-1, 2)
    means = found.density(region.locations(grid.origins[:, None] + within)).mean(axis=1)
    yearly = grid.image(DAYS_PER_UNIT["years"] * rate * means).astype(np.float32)
    corners = grid.corners.astype(np.float32)
    return Chart(title, caption, [Map(region, "", corners, yearly, "events per km² and year")])


class Smoothing(NamedTuple):
    """This is a map, and each event's density under the like map of the other periods."""

    map: SmoothedMap
    held_out: Floats


def smooth(
    space: Space,
    rows: Ints,
    weights: Floats,
    other_rates: Floats,
    scored: Bools,
    choices: Sequence[int] = NEIGHBOURS,
) -> Smoothing:
    """Map some events, with the widths and the uniform share that forecast them best.

    Args:
        rows: The events, in order of time. The other arrays have a value for each.
        other_rates: What else explains an event, in the map's units: the score is Σ log(u + other).
        scored: The events that the score is summed over.
        choices: The neighbours to try.
    """
    locations, region = space.locations[rows], space.region
    kept, weights = _thinned(weights * space.inside[rows])
    folds = np.arange(len(rows)) * _FOLDS // len(rows)
    if len(np.unique(folds[kept])) < 2:
        return Smoothing(SmoothedMap.uniform(region), np.full(len(rows), 1 / region.area))
    others = [kept[folds[kept] != fold] for fold in range(_FOLDS)]
    widths = [_widths(locations[sources], choices, space) for sources in others]

    def held_out(choice: int, among: Ints) -> Floats:
        densities = np.empty(len(among))
        for fold, sources in enumerate(others):
            mine = folds[among] == fold
            kernels = _kernels(space, rows[sources], weights[sources], widths[fold][choice])
            densities[mine] = kernels.density(locations[among[mine]])
        return densities

    sample, shares = np.flatnonzero(scored), np.array(_UNIFORM_SHARES)[:, None]
    if len(choices) > 1:
        sample = sample[:: -(-len(sample) // _MOST_SCORED)]
    rest = shares / region.area + other_rates[sample]
    tried = [held_out(choice, sample) for choice in range(len(choices))]
    scores = [np.log((1 - shares) * densities + rest).sum(axis=1) for densities in tried]
    choice, best = divmod(int(np.argmax(scores)), len(shares))
    share, chosen = _UNIFORM_SHARES[best], choices[choice]
    whole = _kernels(
        space, rows[kept], weights[kept], _widths(locations[kept], (chosen,), space)[0]
    )
    level = share / region.area
    everywhere = len(sample) == len(rows)
    densities = tried[choice] if everywhere else held_out(choice, np.arange(len(rows)))
    return Smoothing(
        replace(whole, masses=(1 - share) * whole.masses, level=level, neighbours=chosen),
        (1 - share) * densities + level,
    )


def _thinned(weights: Floats) -> tuple[Ints, Floats]:
    """Take a systematic sample, and give the weights with which it stands for all."""
    least = max(_LIGHTEST, weights.sum() / _MOST_KERNELS)
    due = np.floor(0.5 + np.cumsum(np.minimum(weights / least, 1)))
    return np.flatnonzero(np.diff(due, prepend=0)), np.maximum(weights, least)


def _widths(locations: Floats, choices: Sequence[int], space: Space) -> Floats:
    """Compute each kernel's width for each choice of neighbour, [choices, locations]."""
    ranks = [min(choice + 1, len(locations)) for choice in choices]
    distances = spatial.KDTree(locations).query(locations, ranks, workers=n_threads())[0]
    return np.maximum(_WIDTH_SHARE * distances.T, space.floor)


def _kernels(space: Space, rows: Ints, weights: Floats, widths: Floats) -> SmoothedMap:
    shares = space.surroundings.subset(rows).shares(widths**2, _TAIL, np.float32)
    masses = weights / weights.sum() / shares
    return SmoothedMap(space.locations[rows], widths, masses, 0.0, rows=rows)
