"""Gives kernels to the events that are yet to come, for maps and for simulations alike.

The network reads an event's surroundings, which for a future event are unknown. So each takes
those of a recent event, drawn at random, together with its own magnitude.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from npp.neural.operational.cascade import subcritical_factor
from npp.neural.operational.crowding import N_FEATURES, with_magnitudes
from npp.neural.operational.kernels import N_FADING, Kernels
from npp.neural.operational.magnitudes import MagnitudeLaws
from npp.neural.operational.pretrained import KernelModel
from npp.numerics.arrays import Floats, Ints

_BIN, _N_SURROUNDINGS = 0.1, 24


class Offspring(NamedTuple):
    """These are the kernels of each kind of future event: a bin of magnitude, and surroundings.

    Attributes:
        chances: The probability of each kind.
        edge: The lower edge of the first bin.
    """

    kernels: Kernels
    chances: Floats
    edge: float

    @classmethod
    def of(
        cls, model: KernelModel, recent: Floats, law: MagnitudeLaws, m_max: float, days: float
    ) -> Self:
        """Tabulate them for a period of so many days, from the features of `recent` events."""
        recent = recent if len(recent) else np.zeros((1, N_FEATURES), np.float32)
        edges = np.append(np.arange(law.edge, m_max, _BIN), m_max)
        rows = ((np.arange(_N_SURROUNDINGS) + 0.5) * len(recent) / _N_SURROUNDINGS).astype(int)
        features = with_magnitudes(recent[rows], edges[:-1] + _BIN / 2, law.edge + law.step / 2)
        chances = -np.diff(law.shares_above(edges, m_max)).repeat(_N_SURROUNDINGS) / len(rows)
        found = cls(model.kernels(features.reshape(len(chances), -1)), chances, law.edge)
        return found.scaled(subcritical_factor(model.shapes, found.average, days))

    def scaled(self, factor: float) -> Self:
        """Multiply every productivity by a factor."""
        productivity = factor * self.kernels.productivity
        return self._replace(kernels=self.kernels._replace(productivity=productivity))

    @property
    def average(self) -> Kernels:
        """These kernels sum to those of an average event."""
        return self.kernels._replace(productivity=self.chances[:, None] * self.kernels.productivity)

    @property
    def mean_productivity(self) -> Floats:
        """This is that of each fading kernel of an average event."""
        return self.chances @ self.kernels.productivity[:, :N_FADING]

    def draw_kinds(self, magnitudes: Floats, rng: Generator) -> Ints:
        """Give a row of `kernels` for an event of each magnitude."""
        last = len(self.chances) // _N_SURROUNDINGS - 1
        bins = ((magnitudes - self.edge) / _BIN).astype(np.int64).clip(0, last)
        return bins * _N_SURROUNDINGS + rng.integers(_N_SURROUNDINGS, size=len(bins))


def latest_half(aftershocks: Floats, or_else: Floats) -> Floats:
    """Choose the features whose surroundings a zone's future events take."""
    return aftershocks[len(aftershocks) // 2 :] if len(aftershocks) else or_else
