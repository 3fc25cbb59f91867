"""The log-likelihood of space-time ETAS, from a few drawn parents of each event.

An event's triggered rate is a sum over all earlier events. Parents that were drawn by their share
of it at some parameters give, reweighted, an unbiased estimate of it at any others. The integral
of the rate is exact.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from baselines.etas.space.parameters import NAMES, to_parameters
from npp.data.space.locations import Space
from npp.data.split import Window
from npp.numerics.arrays import Floats, Ints
from npp.numerics.fisher import Evaluation
from npp.numerics.space.forest import Forest, Parents
from npp.numerics.space.kernels import Sources
from npp.numerics.threads import in_chunks
from npp.process.experts import SpaceTriggering

# The time kernel is integrated on lags that start at this many days, and grow by this share.
_SHORTEST, _GROWTH = 1e-10, 0.01
# Arrays of this many pairs stay in the cache.
_PAIRS_AT_ONCE = 32_768


@dataclass(frozen=True, eq=False)
class Located:
    """The modelled events. With `in_plane`, kernels count whole, also beyond the region."""

    times: Floats
    magnitudes: Floats
    space: Space
    m_min: float
    in_plane: bool

    @cached_property
    def forest(self) -> Forest:
        return Forest(self.times, self.space.locations)

    def sources(self, parameters: SpaceTriggering) -> Sources:
        return parameters.sources(self.times, self.space.locations, self.magnitudes)

    def shares(self, parameters: SpaceTriggering) -> Floats:
        """Of each event's kernel within the region."""
        if self.in_plane:
            return np.ones(len(self.times))
        return self.space.surroundings.shares(parameters.squares(self.magnitudes), parameters.rho)

    def shares_and_gradients(self, parameters: SpaceTriggering) -> Floats:
        if self.in_plane:
            return np.outer([1.0, 0.0, 0.0], np.ones(len(self.times)))
        squares = parameters.squares(self.magnitudes)
        return self.space.surroundings.shares_and_gradients(squares, parameters.rho)


class _Pairs(NamedTuple):
    """Each has shape [draws, events]. A pair adds e^`log_weights` times its kernel to the rate."""

    lags: Floats
    squared_distances: Floats
    excess: Floats
    log_weights: Floats


class Likelihood:
    """Of the events in `rows`, as a function of the coordinates.

    Args:
        relief: The background's density at each, as a multiple of its mean.
        parents: Drawn for them at the parameters `drawn_at`.
        share: Of the window's events, where `rows` are a sample of them.
    """

    def __init__(
        self,
        events: Located,
        window: Window,
        rows: Ints,
        relief: Floats,
        parents: Parents,
        drawn_at: SpaceTriggering,
        share: float = 1.0,
    ) -> None:
        self._share = share
        self._events, self._window, self._relief = events, window, relief
        self._excess = events.magnitudes - events.m_min
        self._size = _PAIRS_AT_ONCE // parents.drawn.shape[1]
        self._pairs = in_chunks(
            lambda j: self._pair(rows[j], parents.drawn[j].T.copy(), parents.rates[j], drawn_at),
            len(rows),
            self._size,
        )
        ends = np.maximum(np.subtract.outer(window, events.times), 0)
        rungs, self._beyond = np.divmod(np.log1p(ends / _SHORTEST) / _GROWTH, 1)
        self._rungs = rungs.astype(int)

    def _pair(self, rows: Ints, drawn: Ints, rates: Floats, drawn_at: SpaceTriggering) -> _Pairs:
        times, locations = self._events.times, self._events.space.locations
        squared = sum((axis[rows] - axis[drawn]) ** 2 for axis in locations.T)
        columns = (times[rows] - times[drawn], squared, self._excess[drawn], 0.0)
        pairs = _Pairs(*(np.asarray(values, np.float32) for values in columns))
        with np.errstate(divide="ignore"):
            log_weights = np.log(rates / len(drawn)) - _log_kernels(pairs, drawn_at)[0]
        return pairs._replace(log_weights=log_weights.astype(np.float32))

    def __call__(self, x: Floats) -> Evaluation:
        parameters = to_parameters(x, self._events.m_min)

        def some(rows: slice) -> Evaluation:
            pairs = self._pairs[rows.start // self._size]
            with np.errstate(all="ignore"):
                return _log_rates(pairs, parameters.mu * self._relief[rows], parameters)

        parts = in_chunks(some, len(self._relief), self._size)
        value, gradient, information = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        expected, slopes = self._expected(parameters)
        return Evaluation(
            value - self._share * expected, gradient - self._share * slopes, information
        )

    def _expected(self, parameters: SpaceTriggering) -> tuple[float, Floats]:
        """The number of events in the window, and its gradient."""
        events, rho = self._events, parameters.rho
        table = _time_integrals(parameters, self._rungs.max() + 1)
        until = table.take(self._rungs, 1) + np.diff(table).take(self._rungs, 1) * self._beyond
        in_time = parameters.productivity(events.magnitudes) * (until[:, 1] - until[:, 0])
        shares, by_square, by_tail = events.shares_and_gradients(parameters)
        counts, by_c, by_omega, by_taper = in_time * shares
        by_d = in_time[0] * by_square - rho * counts
        log_squares = np.log(parameters.squares(events.magnitudes))
        by_rho = in_time[0] * by_tail - counts * (1 / rho + log_squares)
        each = [counts, counts * self._excess, by_c, by_omega, by_taper, by_d]
        each += [by_d * self._excess, by_rho]
        background = parameters.mu * events.space.region.area * self._window.length
        return background + counts.sum(), np.array([background, *(row.sum() for row in each)])


def _log_kernels(pairs: _Pairs, parameters: SpaceTriggering) -> tuple[Floats, ...]:
    """The kernels' logarithms, and terms that their gradient needs too, in float32."""
    lags, excess = pairs.lags, pairs.excess
    c, p, taper, rho = parameters.decay
    squares = parameters.d * np.exp(parameters.gamma * excess)
    shifted, spread = lags + c, pairs.squared_distances + squares
    log_lags, log_spread = np.log(shifted), np.log(spread)
    logs = math.log(parameters.k0) + parameters.a * excess - taper * lags
    logs -= p * log_lags + (1 + rho) * log_spread
    return logs, lags, excess, shifted, log_lags, squares / spread, log_spread


def _log_rates(pairs: _Pairs, background: Floats, parameters: SpaceTriggering) -> Evaluation:
    """Σ log λ. The sum of the outer products of the events' gradients estimates the information."""
    logs, lags, excess, shifted, log_lags, near, log_spread = _log_kernels(pairs, parameters)
    c, p, _, rho = parameters.decay
    added = np.exp(logs + pairs.log_weights)

    def total(factor: Floats) -> Floats:
        return np.einsum("de,de->e", added, factor)

    slopes = {
        "mu": background,
        "k0": added.sum(axis=0),
        "a": total(excess),
        "c": -p * c * total(1 / shifted),
        "omega": -total(log_lags),
        "tau": -total(lags),
        "d": -(1 + rho) * total(near),
        "gamma": -(1 + rho) * total(near * excess),
        "rho": -total(log_spread),
    }
    rates = background + slopes["k0"]
    each = np.stack([slopes[name] for name in NAMES]) / rates
    return Evaluation(np.log(rates).sum(), each.sum(axis=1), np.einsum("ie,je->ij", each, each))


def _time_integrals(parameters: SpaceTriggering, n_steps: int) -> Floats:
    """Rows: ∫ of the time kernel up to each rung, and its derivatives in log c, ω and 1/τ."""
    c, p, taper, _ = parameters.decay
    gauss = 0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3)
    lags = _SHORTEST * np.expm1(_GROWTH * (np.arange(n_steps) + gauss))
    areas = np.exp(-taper * lags) * (lags + c) ** -p * (lags + _SHORTEST) * _GROWTH / 2
    terms = areas * np.stack([np.ones_like(lags), -p * c / (lags + c), -np.log(lags + c), -lags])
    return np.pad(terms.sum(axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
