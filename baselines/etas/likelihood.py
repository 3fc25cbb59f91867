"""The ETAS log-likelihood and its exact gradient on the CPU, in linear time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from npp.data.catalog import Catalog
from npp.data.split import Window
from npp.numerics.arrays import Floats
from npp.numerics.decay import kernel_sums
from npp.numerics.omori import OmoriGrid, omori_integral_and_gradients

C_RANGE = (1e-8, 100.0)
P_RANGE = (0.2, 5.0)

# Temporary arrays of this length stay in the cache, which keeps the cost per event flat.
_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class Sequence:
    """The events that a likelihood sees: those in `window`, and earlier ones as history.

    Attributes:
        excess: Magnitudes less `m_ref`.
    """

    times: Floats
    excess: Floats
    window: Window
    m_ref: float

    @classmethod
    def of(cls, catalog: Catalog, window: tuple[float, float], m_ref: float) -> Self:
        window = Window(*window)
        rows = Window(-np.inf, window.end).rows(catalog.times)
        return cls(catalog.times[rows], catalog.magnitudes[rows] - m_ref, window, m_ref)

    @property
    def n_history(self) -> int:
        return self.window.rows(self.times).start

    @property
    def n_scored(self) -> int:
        return len(self.times) - self.n_history

    @property
    def lags(self) -> tuple[float, float]:
        """The shortest and the longest time between two events."""
        span = self.window.end - min(self.window.start, self.times[0])
        return float(np.diff(self.times).min(initial=span)), span

    def triggered(self, alpha: float, c: float, p: float) -> Floats:
        """The expected number of aftershocks in the window for K = 1, and its slopes in α, c, p."""
        total, n_history = np.zeros(4), self.n_history
        for first in range(0, len(self.times), _BLOCK):
            times, excess = (values[first : first + _BLOCK] for values in (self.times, self.excess))
            wait = np.maximum(self.window.start - times, 0) if first < n_history else 0.0
            integrals = omori_integral_and_gradients(wait, self.window.end - times, c, p)
            boost = np.exp(alpha * excess)
            total[[0, 2, 3]] += np.einsum("kn,n->k", integrals, boost)
            total[1] += np.einsum("n,n,n->", integrals[0], boost, excess)
        return total


def grid_for(
    sequences: list[Sequence],
    c_max: float = C_RANGE[1],
    p_max: float = P_RANGE[1],
    shortest: float = np.inf,
) -> OmoriGrid:
    """One grid that serves these sequences for every c and p in range, to 1e-6 at the worst.

    Args:
        shortest: A lag to cover that is shorter than those between events.
    """
    gaps, spans = zip(*(sequence.lags for sequence in sequences), strict=True)
    return OmoriGrid.covering(min(shortest, *gaps) + C_RANGE[0], max(spans) + c_max, p_max, 1e-6)


class Likelihood:
    """log L = Σ log λ(t_i) − ∫ λ over a sequence's window, as a function of (μ, K, α, c, p)."""

    def __init__(self, sequence: Sequence, grid: OmoriGrid | None = None) -> None:
        self.sequence, self.grid = sequence, grid or grid_for([sequence])
        self._n_history = sequence.n_history

    def triggering(self, alpha: float, c: float, p: float) -> Floats:
        """The triggered rate at each scored event for K = 1, and its slopes in c, p and α."""
        times, excess = self.sequence.times, self.sequence.excess
        boost, grid = np.exp(alpha * excess), self.grid.trimmed(c, p)
        sums = kernel_sums(
            times, boost, boost * excess, grid.rates, grid.weights_and_gradients(c, p)
        )
        return sums[:, self._n_history :]

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        mu, K, alpha, c, p = theta
        sums = self.triggering(alpha, c, p)
        intensity = mu + K * sums[0]
        inverse = 1 / intensity
        at_events = np.einsum("kn,n->k", sums, inverse)[[0, 3, 1, 2]]
        triggered, length = self.sequence.triggered(alpha, c, p), self.sequence.window.length
        value = np.log(intensity).sum() - mu * length - K * triggered[0]
        gradient = np.append(inverse.sum() - length, (at_events - triggered) * [1, K, K, K])
        return float(value), gradient
