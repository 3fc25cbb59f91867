"""Checks that simulations hold about the same share of large events as the catalog does."""

from typing import NamedTuple

import numpy as np
from scipy import special

from npp.data.magnitudes import at_least
from npp.numerics.arrays import Floats, Ints

# The two shares may differ by this factor without a warning, since missed early aftershocks alone
# can double the catalog's.
_FACTOR = 3.0
_LEVEL = 0.01


class MagnitudeMismatch(NamedTuple):
    """This describes a model whose share of large events clearly differs from the catalog's.

    Attributes:
        magnitude: The smallest magnitude at which the two differ.
        expected: How many of the catalog's events would reach it under the model.
        observed: How many do reach it.
        n_events: The number of the catalog's events that were compared.
    """

    magnitude: float
    expected: float
    observed: int
    n_events: int

    @property
    def too_high(self) -> bool:
        return self.expected > self.observed

    @property
    def verdict(self) -> str:
        return f"probably too {'high' if self.too_high else 'low'}"

    def __str__(self) -> str:
        expected = f"{self.expected:,.0f}" if self.expected >= 10 else f"{self.expected:.2g}"
        return (
            f"The chances of large events are {self.verdict}: by this magnitude law, {expected} of "
            f"the catalog's {self.n_events:,} events would be M{self.magnitude:g}+, but it has "
            f"{self.observed:,}."
        )


def compared_magnitudes(threshold: float, magnitudes: list[float]) -> list[float]:
    """List the threshold, the magnitudes that are asked for, and the whole magnitudes between."""
    whole = np.arange(np.floor(threshold) + 1, max(magnitudes, default=threshold))
    return sorted({threshold, *whole.tolist(), *magnitudes})


def find_mismatch(sizes: list[float], simulated: Ints, catalog: Floats) -> MagnitudeMismatch | None:
    """Find the smallest magnitude at which the simulations and the catalog clearly differ.

    Args:
        sizes: Rising magnitudes, of which the first is the threshold.
        simulated: The number of simulated events at or above each of them.
        catalog: The magnitudes of the real events.
    """
    n_events, *counts = (int(at_least(catalog, size).sum()) for size in sizes)
    if not (n_events and simulated[0]):
        return None
    # Both counts are random. Under one law, each large event is the catalog's with this chance.
    share = n_events / (n_events + simulated[0])
    for size, drawn, observed in zip(sizes[1:], simulated[1:].tolist(), counts, strict=True):
        expected, total = float(n_events * drawn / simulated[0]), drawn + observed
        fewer = expected > _FACTOR * observed and special.bdtr(observed, total, share) < _LEVEL
        more = observed > _FACTOR * expected and special.bdtrc(observed - 1, total, share) < _LEVEL
        if fewer or more:
            return MagnitudeMismatch(size, expected, observed, n_events)
    return None
