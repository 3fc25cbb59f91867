"""The log-likelihood of space-time ETAS, from a few drawn parents of each event.

An event's triggered rate is a sum over all earlier events. Parents that were drawn by their share
of it at some parameters give, reweighted, an unbiased estimate of it at any others. The integral
of the rate is exact. Gradients are in the coordinates of `RANGES`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from npp.data.split import Window
from npp.numerics.arrays import Floats, Ints
from npp.numerics.coordinates import Coordinates, Range
from npp.numerics.fisher import Evaluation
from npp.numerics.space.forest import Forest, Parents
from npp.numerics.threads import in_chunks
from npp.process.background import Background
from npp.process.experts import SpaceTimeParameters
from npp.process.triggering import Events

# τ is searched as its inverse, which may come near 0.
RANGES = {
    "mu": Range(1e-20, 1e20, "log"),
    "k0": Range(1e-30, 1e30, "log"),
    "a": Range(0.0, 20.0),
    "c": Range(1e-8, 10.0, "log"),
    "omega": Range(-0.9, 3.0),
    "tau": Range(0.01, np.inf, "inverse"),
    "d": Range(1e-30, 1e6, "log"),
    "gamma": Range(0.0, 4.0),
    "rho": Range(0.02, 5.0),
}
# The time kernel is integrated on a grid of lags, from this many days and growing by this share.
_SHORTEST, _GROWTH = 1e-10, 0.01
# Arrays of this many pairs stay in the cache.
_PAIRS_AT_ONCE = 32_768


@dataclass(frozen=True, eq=False)
class Problem:
    """This is what stays the same throughout a fit.

    Attributes:
        window: The period that is fitted.
        in_plane: Whether kernels count whole, also beyond the region.
        smoothed: Whether the background's map is fitted. If not, it is uniform.
        background: Its shape in time, with the values from which the search starts.
    """

    events: Events
    window: Window
    m_min: float
    in_plane: bool
    smoothed: bool
    background: Background
    fixed: Mapping[str, float]

    @cached_property
    def rows(self) -> Ints:
        """These are the rows of the events in the window."""
        return np.arange(len(self.events.times))[self.window.rows(self.events.times)]

    @cached_property
    def forest(self) -> Forest:
        return Forest(self.events.times, self.events.located.locations)

    @cached_property
    def coordinates(self) -> Coordinates:
        """No kernel is narrower than the precision of the locations allows."""
        ranges = RANGES | {"d": RANGES["d"]._replace(low=self.events.located.floor**2)}
        ranges |= {"tau": RANGES["tau"]._replace(high=1e8)} | self.background.ranges()
        return Coordinates(ranges, self.fixed)

    def at(self, x: Floats) -> tuple[SpaceTimeParameters, dict[str, float]]:
        """Give the parameters at a point, and apart from them the background's own."""
        own = self.coordinates.by_name(self.coordinates.values(x))
        values = {name: own.pop(name) for name in RANGES}
        return SpaceTimeParameters(**values, m_min=self.m_min), own


class _Pairs(NamedTuple):
    """Each has shape [draws, events]. A pair adds e^`log_weights` times its kernel to the rate."""

    lags: Floats
    squared_distances: Floats
    excess: Floats
    log_weights: Floats


class Likelihood:
    """This is the log-likelihood of the events in `rows`, which may be a sample of the window's.

    Args:
        densities: The density of the background's map at each event, as a multiple of its mean.
        parents: They were drawn for those events at the parameters `drawn_at`.
    """

    def __init__(
        self,
        problem: Problem,
        rows: Ints,
        densities: Floats,
        parents: Parents,
        drawn_at: SpaceTimeParameters,
    ) -> None:
        self._problem, self._events = problem, problem.events
        self._times, self._densities = self._events.times[rows], densities
        self._excess = self._events.magnitudes - problem.m_min
        self._size = _PAIRS_AT_ONCE // parents.drawn.shape[1]

        @np.errstate(divide="ignore")
        def pairs_of(some: slice) -> _Pairs:
            own, drawn, rates = rows[some], parents.drawn[some].T.copy(), parents.rates[some]
            times, locations = self._events.times, self._events.located.locations
            squared = sum((axis[own] - axis[drawn]) ** 2 for axis in locations.T)
            columns = (times[own] - times[drawn], squared, self._excess[drawn], 0.0)
            pairs = _Pairs(*(np.asarray(values, np.float32) for values in columns))
            log_weights = np.log(rates / len(drawn)) - _log_kernels(pairs, drawn_at)[0]
            return pairs._replace(log_weights=log_weights.astype(np.float32))

        self._pairs = in_chunks(pairs_of, len(rows), self._size)
        # Each event's age at the window's two ends lies in a cell of the grid, and so far into it.
        ages = np.maximum(np.subtract.outer(problem.window, self._events.times), 0)
        cells, self._into = np.divmod(np.log1p(ages / _SHORTEST) / _GROWTH, 1)
        self._cells = cells.astype(int)

    def __call__(self, x: Floats) -> Evaluation:
        problem, space = self._problem, self._problem.coordinates
        parameters, values = problem.at(x)[0], space.values(x)
        own = values[len(RANGES) :]
        factors, areas = problem.background.with_gradients(own, self._times, problem.window)
        scales = parameters.mu * np.append(1.0, space.derivatives(values)[len(RANGES) :])
        background = scales[:, None] * factors * self._densities

        @np.errstate(all="ignore")
        def some(rows: slice) -> Evaluation:
            pairs = self._pairs[rows.start // self._size]
            return _log_rates(pairs, background[:, rows], parameters)

        parts = in_chunks(some, len(self._times), self._size)
        value, gradient, information = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        untriggered = scales * areas * self._events.located.region.area
        # The derivatives in log μ and log k0 are the expected counts themselves.
        expected = np.insert(untriggered, 1, self._triggered(parameters))
        expected *= len(self._times) / len(problem.rows)
        return Evaluation(value - expected[:2].sum(), gradient - expected, information)

    def _triggered(self, parameters: SpaceTimeParameters) -> list[float]:
        """Differentiate the expected number of aftershocks in the coordinates from k0 on."""
        triggering, magnitudes, rho = parameters.triggering, self._events.magnitudes, parameters.rho
        table = _time_integrals(parameters, self._cells.max() + 1)
        until = table.take(self._cells, 1) + np.diff(table).take(self._cells, 1) * self._into
        in_time = triggering.productivity(magnitudes) * (until[:, 1] - until[:, 0])
        squares, shares, by_square, by_tail = triggering.squared_widths(magnitudes), 1.0, 0.0, 0.0
        if not self._problem.in_plane:
            surroundings = self._events.located.surroundings
            shares, by_square, by_tail = surroundings.shares_and_gradients(squares, rho)
        counts, by_c, by_omega, by_taper = in_time * shares
        by_d = in_time[0] * by_square - rho * counts
        by_rho = in_time[0] * by_tail - counts * (1 / rho + np.log(squares))
        each = counts, counts * self._excess, by_c, by_omega, by_taper, by_d, by_d * self._excess
        return [row.sum() for row in (*each, by_rho)]


def _log_kernels(pairs: _Pairs, parameters: SpaceTimeParameters) -> tuple[Floats, ...]:
    """Compute the kernels' logarithms, and terms that their gradient needs too, in float32."""
    c, p, taper, rho = parameters.triggering.decay
    squares = parameters.d * np.exp(parameters.gamma * pairs.excess)
    shifted, spread = pairs.lags + c, pairs.squared_distances + squares
    log_lags, log_spread = np.log(shifted), np.log(spread)
    logs = math.log(parameters.k0) + parameters.a * pairs.excess - taper * pairs.lags
    logs -= p * log_lags + (1 + rho) * log_spread
    return logs, shifted, log_lags, squares / spread, log_spread


def _log_rates(pairs: _Pairs, background: Floats, parameters: SpaceTimeParameters) -> Evaluation:
    """Compute Σ log λ. The outer products of the events' gradients estimate the information.

    `background` has a row for its rate at each event, and one for each of its own derivatives.
    """
    logs, shifted, log_lags, near, log_spread = _log_kernels(pairs, parameters)
    c, p, _, rho = parameters.triggering.decay
    added = np.exp(logs + pairs.log_weights)

    def total(factor: Floats) -> Floats:
        return np.einsum("de,de->e", added, factor)

    by_size = added.sum(axis=0), total(pairs.excess)
    by_time = -p * c * total(1 / shifted), -total(log_lags), -total(pairs.lags)
    by_width = -(1 + rho) * total(near), -(1 + rho) * total(near * pairs.excess)
    by_space = *by_width, -total(log_spread)
    rates = background[0] + by_size[0]
    each = np.stack([background[0], *by_size, *by_time, *by_space, *background[1:]]) / rates
    return Evaluation(np.log(rates).sum(), each.sum(axis=1), np.einsum("ie,je->ij", each, each))


def _time_integrals(parameters: SpaceTimeParameters, n_cells: int) -> Floats:
    """Integrate the time kernel to each lag of the grid, with derivatives in log c, ω and 1/τ."""
    c, p, taper, _ = parameters.triggering.decay
    gauss = 0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3)
    lags = _SHORTEST * np.expm1(_GROWTH * (np.arange(n_cells) + gauss))
    areas = np.exp(-taper * lags) * (lags + c) ** -p * (lags + _SHORTEST) * _GROWTH / 2
    terms = areas * np.stack([np.ones_like(lags), -p * c / (lags + c), -np.log(lags + c), -lags])
    return np.pad(terms.sum(axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
