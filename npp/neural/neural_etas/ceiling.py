"""A ceiling on the network's corrections, which keeps its simulations from feeding on themselves.

Fitted ETAS gives large events too few aftershocks, so the network learns to raise the rate in busy
times. On real histories that excess is the mainshock's, and fades with it. In a simulation the same
factor would multiply the offspring of every simulated event, and make the process supercritical. So
the rate may pass the first expert's λ only by what does not grow with the rate itself:

    lift·mean of g ≤ max(1, mean of 0.7 + (allowance + A·10^(M − m_cut)/(t − t_M + c))/λ)

The means are over the expert's law of the wait. A larger g is scaled down, and keeps its shape. The
mainshock's productivity A has a gamma law, which each event updates. The lift closes a second loop:
the network also learns that busy times hide small events, and larger events trigger more. It is the
factor by which the learned magnitudes raise an event's productivity.
"""

from typing import NamedTuple

import numpy as np

from npp.data.early_completeness import recovery_days
from npp.numerics.arrays import Floats
from npp.numerics.compiling import inner
from npp.numerics.decay import decay_and_loss
from npp.process.mainshocks import TYPICAL_C, takeover_magnitude

# The part of the expert's rate that is not the mainshock's, which has a term of its own.
_SECONDARY_SHARE = 0.7
# In mean rates of the training period. It leaves quiet times and small swarms to the network.
_ALLOWANCE = 10.0
# The prior of A is exponential, with about the mean of the USGS's generic productivity.
_PRODUCTIVITY = 10**-2.3

_recovery_days = inner(recovery_days)

# The state: the mainshock's age and 10^(M − m_cut), and the shape and rate of the law of A.
_AGE, _SIZE, _SHAPE, _EXPOSURE = range(4)
NO_MAINSHOCK = (0.0, 0.0, 1.0, 1.0)


class Ceiling(NamedTuple):
    """The mean rate of targets in the training period, and their share of all events."""

    mean_rate: float
    target_share: float


@inner
def update_mainshock(
    ceiling: Ceiling, state: Floats, wait: float, size: float, expert_rate: float
) -> None:
    """Take in an event with 10^(m − m_cut) = `size`, at which the expert had this rate."""
    before = state[_AGE] + TYPICAL_C
    age = before + wait
    mainshock = np.log10(state[_SIZE]) if state[_SIZE] > 0 else -np.inf
    # Until the completeness has recovered to the cut, missing events would lower A.
    complete = _recovery_days(mainshock)
    if age > complete:
        own = _amplitude(ceiling, state) / age
        state[_SHAPE] += own / (own + expert_rate + 1e-30)
        state[_EXPOSURE] += state[_SIZE] * np.log(age / max(before, complete))
    state[_AGE] += wait
    if np.log10(size) >= takeover_magnitude(mainshock, state[_AGE]):
        state[_AGE], state[_SIZE] = 0.0, size
        state[_SHAPE], state[_EXPOSURE] = 1.0, 1 / _PRODUCTIVITY


@inner
def _amplitude(ceiling: Ceiling, state: Floats) -> float:
    return state[_SHAPE] / state[_EXPOSURE] * state[_SIZE] * ceiling.target_share


@inner
def ceiling_weights(
    ceiling: Ceiling, state: Floats, knots: Floats, expert_rates: Floats, out: Floats
) -> None:
    """Fill in a weight u for each knot, such that the ceiling is Σ u·g ≤ 1."""
    survival, allowed, amplitude = 1.0, 0.0, _amplitude(ceiling, state)
    for j in range(len(knots)):
        width = (knots[min(j + 1, len(knots) - 1)] - knots[max(j - 1, 0)]) / 2
        rate = expert_rates[j] + 1e-30
        out[j] = survival * decay_and_loss(rate * width / ceiling.target_share)[1]
        survival = max(survival - out[j], 1e-20)  # clear of the slow denormal numbers
        excess = _ALLOWANCE * ceiling.mean_rate + amplitude / (state[_AGE] + knots[j] + TYPICAL_C)
        allowed += out[j] * (_SECONDARY_SHARE + excess / rate)
    for j in range(len(knots)):
        out[j] /= max(allowed, 1 - survival, 1e-30)
