"""The log-likelihood of temporal ETAS and its gradient on the CPU, in linear time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from npp.data.catalog import Catalog
from npp.data.split import Window
from npp.errors import require
from npp.numerics.arrays import Floats
from npp.numerics.coordinates import Range
from npp.numerics.decay import kernel_sums
from npp.numerics.omori import OmoriGrid, omori_integral_and_gradients
from npp.process.background import CONSTANT, Background

C_RANGE, P_RANGE = Range(1e-8, 100.0, "log"), Range(0.2, 5.0)
RANGES = {"mu": Range(0, np.inf), "K": Range(1e-30, 1e12, "log"), "alpha": Range(0, 10)}
RANGES |= {"c": C_RANGE, "p": P_RANGE}

# The background's share of the events, α, c and p. K then makes the expected count the observed.
_STARTS = ((0.3, 1.5, 0.01, 1.1), (0.1, 2.3, 0.1, 1.3), (0.6, 0.8, 0.001, 1.0))
# Temporary arrays of this length stay in the cache, which keeps the cost per event flat.
_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class Sequence:
    """These are the events that a likelihood sees: those in `window`, and earlier ones as history.

    Attributes:
        times: In days, sorted.
        excess: The magnitudes less `m_ref`.
    """

    times: Floats
    excess: Floats
    window: Window
    m_ref: float

    @classmethod
    def of(cls, catalog: Catalog, window: tuple[float, float], m_ref: float) -> Self:
        """Take a catalog's events up to the end of the window, which is given in days."""
        window = Window(*window)
        rows = Window(-np.inf, window.end).rows(catalog.times)
        return cls(catalog.times[rows], catalog.magnitudes[rows] - m_ref, window, m_ref)

    @cached_property
    def n_history(self) -> int:
        """This is the number of events before the window."""
        return self.window.rows(self.times).start

    @property
    def n_scored(self) -> int:
        """This is the number of events in the window."""
        return len(self.times) - self.n_history

    @property
    def lags(self) -> tuple[float, float]:
        """These are the shortest and the longest time between two events."""
        span = self.window.end - min(self.window.start, self.times[0])
        return float(np.diff(self.times).min(initial=span)), span

    def triggered(self, alpha: float, c: float, p: float) -> Floats:
        """Count the aftershocks expected in the window for K = 1, with the gradient in α, c, p."""
        total = np.zeros(4)
        for first in range(0, len(self.times), _BLOCK):
            times, excess = (values[first : first + _BLOCK] for values in (self.times, self.excess))
            wait = np.maximum(self.window.start - times, 0) if first < self.n_history else 0.0
            integrals = omori_integral_and_gradients(wait, self.window.end - times, c, p)
            marks = np.exp(alpha * excess)
            total[[0, 2, 3]] += np.einsum("kn,n->k", integrals, marks)
            total[1] += np.einsum("n,n,n->", integrals[0], marks, excess)
        return total


def grid_for(
    sequences: list[Sequence], p_max: float = P_RANGE.high, shortest: float = np.inf
) -> OmoriGrid:
    """Make one grid that serves these sequences for every c and p in range, to 1e-6 at the worst.

    `shortest` is a lag to cover that is shorter than those between events.
    """
    gaps, spans = zip(*(sequence.lags for sequence in sequences), strict=True)
    lags = min(shortest, *gaps) + C_RANGE.low, max(spans) + C_RANGE.high
    return OmoriGrid.covering(*lags, p_max, 1e-6)


class Likelihood:
    """log L = Σ log λ(t_i) − ∫ λ over a sequence's window, for a catalog that is complete.

    It is a function of θ, which holds (μ, K, α, c, p) and then the background's own parameters.

    Attributes:
        ranges: The names and the ranges of θ's entries.
        scales: If a call is costly, those with which `maximise_frugally` searches it.
    """

    scales: Floats | None = None
    # Whether ∫ λ is taken in closed form. If not, `_score` has to include it.
    _has_exact_integral = True

    def __init__(
        self, sequence: Sequence, grid: OmoriGrid | None = None, background: Background = CONSTANT
    ) -> None:
        require(sequence.n_scored, "A sequence has no events in its window.")
        self.sequence, self._mean_rate = sequence, sequence.n_scored / sequence.window.length
        self.background, self.grid = background, grid or grid_for([sequence])
        # Without a history, only the background can explain the first event.
        lowest = 0.0 if sequence.n_history else 1e-9 * self._mean_rate
        self.ranges = RANGES | {"mu": Range(lowest, np.inf, unit=self._mean_rate)}
        self.ranges |= background.ranges()
        self._of_background = slice(len(RANGES), len(self.ranges))
        # The sums run over these events, and λ is used from the row `_first` on.
        self._times, self._excess, self._first = sequence.times, sequence.excess, sequence.n_history

    def starts(self, fixed: Mapping[str, float]) -> list[Floats]:
        """Give the values of θ from which to search."""
        starts, own = [], self.background.values().values()
        for share, alpha, c, p in _STARTS:
            shape = fixed.get("alpha", alpha), fixed.get("c", c), fixed.get("p", p)
            K = (1 - share) * self.sequence.n_scored / self.sequence.triggered(*shape)[0]
            starts.append(np.array([share * self._mean_rate, K, *shape, *own]))
        return starts

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """Compute log L and its gradient in θ."""
        mu, K, alpha, c, p = theta[:5]
        own, times = theta[self._of_background], self._times[self._first :]
        factors, areas = self.background.with_gradients(own, times, self.sequence.window)
        sums = self.triggering(alpha, c, p)
        value, by_rate, by_detection = self._score(mu * factors[0] + K * sums[0], theta)
        by_background = np.einsum("kn,n->k", factors, by_rate)
        by_triggering = np.einsum("kn,n->k", sums, by_rate)[[0, 3, 1, 2]]
        if self._has_exact_integral:
            triggered = self.sequence.triggered(alpha, c, p)
            value -= mu * areas[0] + K * triggered[0]
            by_background, by_triggering = by_background - areas, by_triggering - triggered
        by_shapes = [*K * by_triggering[1:], *mu * by_background[1:]]
        return value, np.array([by_background[0], by_triggering[0], *by_shapes, *by_detection])

    def triggering(self, alpha: float, c: float, p: float) -> Floats:
        """Compute the triggered rate for K = 1, and its derivatives in c, p and α, [4, times]."""
        marks, grid = self._marks(alpha), self.grid.trimmed(c, p)
        weights = grid.weights_and_gradients(c, p)
        sums = kernel_sums(self._times, marks, marks * self._excess, grid.rates, weights)
        return sums[:, self._first :]

    def _marks(self, alpha: float) -> Floats:
        return np.exp(alpha * self._excess)

    def _score(self, rates: Floats, theta: Floats) -> tuple[float, Floats, list[float]]:
        """Compute the terms that read λ, with their gradient in λ and in detection's parameters."""
        return float(np.log(rates).sum()), 1 / rates, []
