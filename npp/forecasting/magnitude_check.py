"""Whether simulations hold large events in the share that the catalog itself does."""

from typing import NamedTuple

import numpy as np
from scipy import special

from npp.data.magnitudes import at_least
from npp.numerics.arrays import Floats, Ints

# Laws may differ by this factor unremarked: missed early aftershocks alone can double the share.
_FACTOR = 3.0
_LEVEL = 0.01


class Disagreement(NamedTuple):
    """By a law, the catalog's `n_events` would hold `expected` from this magnitude."""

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


def rungs(threshold: float, magnitudes: list[float]) -> list[float]:
    """The threshold, the magnitudes that are asked for, and the whole ones between."""
    whole = np.arange(np.floor(threshold) + 1, max(magnitudes, default=threshold))
    return sorted({threshold, *whole.tolist(), *magnitudes})


def disagreement(sizes: list[float], simulated: Ints, catalog: Floats) -> Disagreement | None:
    """The smallest size at which the two clearly differ.

    Args:
        sizes: Rising magnitudes, of which the first is the threshold.
        simulated: The number of simulated events from each.
        catalog: The magnitudes of real events.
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
            return Disagreement(size, expected, observed, n_events)
    return None
