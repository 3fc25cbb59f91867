"""Follows the law of a catalog's magnitudes, which drifts as networks and their methods change.

It is Gutenberg-Richter with one slope for the first unit above the threshold, and another beyond.
So events that are missed near the threshold do not lower the b-value of the large ones.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from npp.data.magnitudes import LOG_10, Thresholds, lower_edge, round_to_step
from npp.numerics.arrays import Floats, Ints

# Each slope rests on about so many of the latest events of any size.
_LOWER_MEMORY, _UPPER_MEMORY = 4000, 20_000
# The lower slope's prior is b = 1, and the upper one's lies halfway between that and the lower
# slope. They count as so many events.
_LOWER_PRIOR, _UPPER_PRIOR = 60, 150


class MagnitudeLaws(NamedTuple):
    """These are laws of magnitudes before rounding.

    Attributes:
        edge, knot: The lower edge of the smallest bin, and where the slope changes.
        lower, upper: The two slopes b·ln 10, as numbers or with a value for each law.
    """

    edge: float
    knot: float
    step: float
    lower: Floats
    upper: Floats

    @classmethod
    def after_each(cls, magnitudes: Floats, thresholds: Thresholds) -> Self:
        """Estimate the law before the first event and after each, from the events until then."""
        edge, step = thresholds.cut_edge, thresholds.step
        knot = lower_edge(thresholds.m_cut + 1, step)
        is_large, span = 1.0 * (magnitudes >= knot), knot - edge
        n_large = _fading_sums(is_large, _LOWER_MEMORY) + _LOWER_PRIOR * 10**-span
        n_all = _fading_sums(np.ones(len(magnitudes)), _LOWER_MEMORY) + _LOWER_PRIOR
        lower = np.log(n_all / n_large) / span
        prior = (lower + LOG_10) / 2
        excess = _fading_sums(is_large * (magnitudes - knot), _UPPER_MEMORY) + _UPPER_PRIOR / prior
        return cls(
            edge, knot, step, lower, (_fading_sums(is_large, _UPPER_MEMORY) + _UPPER_PRIOR) / excess
        )

    def take(self, rows: Ints | int) -> Self:
        return self._replace(lower=self.lower[rows], upper=self.upper[rows])

    def hazard(self, magnitudes: Floats | float) -> Floats:
        """Compute −ln P(M ≥ m). The laws run along the last axis."""
        beyond = np.maximum(np.subtract(magnitudes, self.knot), 0)
        return self.lower * (magnitudes - beyond - self.edge) + self.upper * beyond

    def shares_above(self, magnitudes: Floats, m_max: float) -> Floats:
        """Compute P(M ≥ m) under one law that ends at `m_max`."""
        return (1 - np.expm1(-self.hazard(magnitudes)) / np.expm1(-self.hazard(m_max))).clip(0)

    def sample(self, n: int, m_max: float, rng: Generator) -> Floats:
        """Draw n rounded magnitudes from one law that ends at `m_max`."""
        corners = np.array([self.edge, min(self.knot, m_max), m_max])
        hazards = self.hazard(corners)
        drawn = np.interp(-np.log1p(np.expm1(-hazards[-1]) * rng.random(n)), hazards, corners)
        return round_to_step(drawn, self.step)


def _fading_sums(values: Floats, memory: float) -> Floats:
    """Sum the values before each place, where each further one lets the sum fade a little."""
    growth = np.arange(len(values) + 1) / memory
    with np.errstate(divide="ignore"):
        return np.exp(np.logaddexp.accumulate(np.log(np.append(0.0, values)) + growth) - growth)
