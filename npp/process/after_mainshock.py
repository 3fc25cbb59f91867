"""Detection after a mainshock, when the network misses small events and slowly recovers.

At t days after a mainshock of magnitude M, the *detection magnitude* is m_d = M − G − log10 t,
where the gap G is a parameter. Detection rolls off around m_d if b = 1, and in general around
edge + (m_d − edge)/b. m_d falls in steps, four to a decade of t, so that the integral of the
recorded rate stays exact.

A magnitude is known here by the `share` of all true events that exceed it. The functions take
floats in compiled code, and arrays outside it.
"""

from typing import Any

import numpy as np

from npp.data.early_completeness import completeness_after
from npp.data.magnitudes import LOG_10
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import inner

# The ages in days at which the steps end. Each step takes the value of m_d at its geometric
# middle, and after the last one the catalog is complete.
DETECTION_STEPS = np.logspace(-5, 2, 29)
_MIDDLES = np.append(DETECTION_STEPS * 10**-0.125, np.inf)


@inner
def incompleteness(step: Any, mainshock: float, edge: float, gap_factor: Any) -> Any:
    """Compute 10^(m_d − edge) during a step, where `gap_factor` is 10^−G."""
    return np.exp(LOG_10 * (mainshock - edge)) / _MIDDLES[step] * gap_factor


@inner
def recorded_share(share: Any, incompleteness: Any) -> Any:
    """Compute the part of all true events that is among the largest `share` and is recorded.

    For b = 1, an event half a unit above m_d is recorded with probability 0.87, and one half a unit
    below it with 0.03. No magnitude is impossible.
    """
    return share / np.sqrt(1 + (incompleteness * share) ** 2)


@inner
def detection_probability(share: Any, incompleteness: Any) -> Any:
    """Compute the chance that one event is recorded: the derivative of `recorded_share`."""
    return recorded_share(1.0, incompleteness * share) ** 3


def reliable_from(steps: Ints, mainshock: float) -> Floats:
    """Give the magnitude from which the catalog is reliable during these steps, whatever G is.

    What a network records below it depends on its analysts, and no formula describes that well.
    """
    return completeness_after(mainshock, _MIDDLES[steps])
