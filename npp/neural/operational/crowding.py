"""Describes each event by its own size and by the events that had come before it, nearby.

Events are counted in square cells of three sizes. Each count is the mean over four grids that are
shifted against each other, so that no cell's edge matters. An event's *size* is its magnitude less
`m_cut`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from npp.data.catalog import Catalog
from npp.numerics.arrays import Floats, Ints

_SIDES_KM = (5.0, 20.0, 80.0)
_SHIFTS = ((0.0, 0.0), (0.25, 0.5), (0.5, 0.25), (0.75, 0.75))
_RECENT_DAYS = (0.1, 2.0, 40.0)
_DEPTHS = np.array([12.0, 30.0, 80.0])
# Sizes are cut off at 1.5. With b = 1 their mean is then about 0.4, which counts as so many events.
_LARGEST_SIZE, _USUAL_SIZE, _PRIOR_EVENTS = 1.5, 0.4, 8
# A catalog counts as having been watched for this many quiet days before it begins.
UNSEEN_DAYS = 30.0
# Weights are rounded to this, so that their sums are exact, whatever else the catalog holds.
_UNIT = 2.0**-12
# This is added to a count before its log is taken.
_FEW = 0.3
# The features are the event's own; then for each side and each window a count and a weighted sum;
# then for each side the rate so far; and last two mean sizes and the catalog's age.
_N_OWN, _N_RECENT = 3 + len(_DEPTHS), 2 * len(_SIDES_KM) * len(_RECENT_DAYS)
N_FEATURES = _N_OWN + _N_RECENT + len(_SIDES_KM) + 3
_LAST_40_DAYS_IN_20_KM = _N_OWN + 2 * (len(_RECENT_DAYS) + _RECENT_DAYS.index(40.0))


class Events(NamedTuple):
    """These are a catalog's events, in order of time.

    Attributes:
        times: In days since the catalog began, plus `UNSEEN_DAYS`.
        locations: In km, [events, 2].
        depths: In km, or NaN.
    """

    times: Floats
    locations: Floats
    magnitudes: Floats
    depths: Floats

    @classmethod
    def of(cls, catalog: Catalog, locations: Floats, origin: float) -> Self:
        """Take a catalog's events, with times that count from `origin`."""
        depths = catalog.details.get("depth", np.full(len(catalog), np.nan))
        return cls(catalog.times - origin, locations, catalog.magnitudes, depths)

    def take(self, rows: Ints | slice) -> Self:
        return type(self)(*(values[rows] for values in self))


def elapsed(times: Any) -> Any:
    """Give T, the days for which the catalog has been watched at these times of `Events`."""
    return np.maximum(times, UNSEEN_DAYS)


def exposures(starts: Floats, ends: Floats | float) -> Floats:
    """Integrate 1/T between times."""
    early = np.minimum(ends, UNSEEN_DAYS) - np.minimum(starts, UNSEEN_DAYS)
    return early / UNSEEN_DAYS + np.log1p((elapsed(ends) - elapsed(starts)) / elapsed(starts))


def describe(events: Events, m_cut: float, known: Floats | None = None) -> Floats:
    """Compute what the network reads of each event, [events, features].

    Args:
        known: The rows of the first events, if they have been computed before.
    """
    known = np.empty((0, N_FEATURES), np.float32) if known is None else known
    first, sizes = len(known), events.magnitudes - m_cut
    if first == len(sizes):
        return known
    weights = np.column_stack([np.ones(len(sizes)), 10 ** (0.8 * sizes.clip(max=6))])
    recent = [_sums_nearby(events, weights, first, side, _RECENT_DAYS) for side in _SIDES_KM]
    depths = events.depths[first:, None].clip(0)
    columns = [
        sizes[first:],
        events.magnitudes[first:],
        ~np.isnan(depths),
        np.nan_to_num(depths**3 / (depths**3 + _DEPTHS**3) - 0.25),
        np.log(np.hstack(recent).reshape(len(depths), -1) + _FEW),
    ]
    own = np.column_stack(columns).astype(np.float32)
    alone = independence(np.vstack([known[:, : own.shape[1]], own]))
    weights = np.column_stack([alone, alone * sizes.clip(0, _LARGEST_SIZE)])
    ever = [_sums_nearby(events, weights, first, side, (np.inf,))[:, 0] for side in _SIDES_KM]
    counts, size_sums = np.transpose(ever)
    years = elapsed(events.times[first:]) / 365
    columns = [
        own,
        np.log((counts + _FEW) / years[:, None]),
        ((size_sums + _PRIOR_EVENTS * _USUAL_SIZE) / (counts + _PRIOR_EVENTS))[:, 1:],
        np.log(years.clip(max=10)),
    ]
    return np.vstack([known, np.column_stack(columns)], dtype=np.float32)


def with_magnitudes(features: Floats, magnitudes: Floats, m_cut: float) -> Floats:
    """Put each magnitude into the surroundings of each row, [magnitudes, rows, features]."""
    changed = np.tile(features, (len(magnitudes), 1, 1))
    changed[..., 0], changed[..., 1] = magnitudes[:, None] - m_cut, magnitudes[:, None]
    return changed


def independence(features: Floats) -> Floats:
    """Guess each event's chance of being no aftershock, from the last 40 days in its 20 km cell."""
    return 1 / (1 + recent_neighbours(features))


def recent_neighbours(features: Floats) -> Floats:
    """Give the number of events of the 40 days before each, in its 20 km cell."""
    return np.exp(features[:, _LAST_40_DAYS_IN_20_KM].astype(float)) - _FEW


def _sums_nearby(
    events: Events, weights: Floats, first: int, side: float, windows: tuple[float, ...]
) -> Floats:
    """Sum the weights [events, kinds] of the earlier events in each event's cell.

    The result is for the events from the row `first` on, and has shape [events, windows, kinds].
    """
    sums = np.zeros((len(weights) - first, len(windows), weights.shape[1]))
    oldest = int(np.searchsorted(events.times, events.times[first] - max(windows)))
    for rows, cells in _by_cell(events.locations, oldest, first, side):
        totals = np.vstack([0 * weights[:1], np.cumsum(np.round(weights[rows] / _UNIT), axis=0)])
        asked = np.flatnonzero(rows >= first)
        # Complex numbers sort by their real part first, so one search serves all cells.
        keys = cells + 1j * events.times[rows]
        starts = keys[asked, None] - 1j * np.minimum(windows, 1e9)
        sums[rows[asked] - first] += totals[asked, None] - totals[np.searchsorted(keys, starts)]
    return sums * _UNIT / len(_SHIFTS)


def _by_cell(
    locations: Floats, oldest: int, first: int, side: float
) -> Iterator[tuple[Ints, Floats]]:
    """Yield for each grid the rows that share a cell with any from `first` on, and their cells."""
    x, y = locations[oldest:].T / side
    for east, north in _SHIFTS:
        cells = np.floor(x + east) * 2**20 + np.floor(y + north)
        rows = np.flatnonzero(np.isin(cells, cells[first - oldest :]))
        rows = rows[np.argsort(cells[rows], kind="stable")]
        yield oldest + rows, cells[rows]
