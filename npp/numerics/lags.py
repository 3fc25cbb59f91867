"""Delays a series of steps by exponential lags, in linear time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from npp.numerics.arrays import Floats
from npp.numerics.compiling import compiled
from npp.numerics.decay import decay_and_loss


@dataclass(frozen=True, eq=False)
class LaggedSeries:
    """This is y(t) = ∫ x(u)·exp(−(t − u)/lag)/lag du over u < t, for each series x and each lag.

    So y follows x with a delay, and reaches it where x stays level. x is 0 before its first step.

    Attributes:
        starts: The rising times at which the steps of x begin. The last step never ends.
        values: x in each step, [steps, series].
        lags: In the unit of the times. With a lag of 0, y is x just before the time.
        levels: y at each of the `starts`, [steps, series, lags].
    """

    starts: Floats
    values: Floats
    lags: Floats
    levels: Floats

    @classmethod
    def of(cls, starts: Floats, values: Floats, lags: Floats) -> Self:
        """Follow x through all its steps. A value of NaN counts as 0."""
        values = np.ascontiguousarray(np.nan_to_num(values))
        return cls(starts, values, lags, _levels(np.diff(starts), values, _rates(lags)))

    def at(self, times: Floats) -> Floats:
        """Give y at times in any order, [times, series, lags]."""
        steps = np.searchsorted(self.starts, times) - 1
        waits = np.maximum(times - self.starts[steps], 0.0)
        left = np.exp(-np.minimum(waits[:, None] * _rates(self.lags), 70.0))[:, None]
        found = self.levels[steps] * left + self.values[steps, :, None] * (1 - left)
        return found * (steps >= 0)[:, None, None]

    def integrated(self, times: Floats) -> Floats:
        """Integrate y until each time, [times, series, lags].

        Since lag·y′ = x − y, this is the integral of x, less lag·y.
        """
        steps = (np.searchsorted(self.starts, times) - 1).clip(0)
        under_way = self.values[steps] * (times - self.starts[steps]).clip(0)[:, None]
        return (self._totals[steps] + under_way)[..., None] - self.lags * self.at(times)

    @cached_property
    def _totals(self) -> Floats:
        """These are the integrals of x until each of the `starts`."""
        areas = self.values[:-1] * np.diff(self.starts)[:, None]
        return np.pad(areas, ((1, 0), (0, 0))).cumsum(axis=0)


def _rates(lags: Floats) -> Floats:
    return 1 / np.maximum(lags, 1e-100)


@compiled
def _levels(waits: Floats, values: Floats, rates: Floats) -> Floats:
    levels = np.zeros((len(values), values.shape[1], len(rates)))
    for step in range(len(waits)):
        for series in range(values.shape[1]):
            before, after = levels[step, series], levels[step + 1, series]
            for k in range(len(rates)):
                decay, loss = decay_and_loss(rates[k] * waits[step])
                # The tiny term avoids slow denormal numbers.
                after[k] = before[k] * decay + values[step, series] * loss + 1e-200
    return levels
