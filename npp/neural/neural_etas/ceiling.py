"""The ceiling limits the network's corrections, so that simulated sequences do not run away.

**Why it is needed.** Fitted ETAS gives large events too few aftershocks, so the network learns to
raise the rate in busy times. In a real catalog that excess belongs to the mainshock, and fades with
it. In a simulation the same factor would multiply the offspring of every simulated event, and make
the process supercritical. So the correction may add to the rate only terms that do not grow with
the rate itself: a constant, and an Omori term of the current mainshock. The rule says nothing of
which experts get the weight, so it is no proof that the process is subcritical.

**The rule.** After each event, each member's correction g must satisfy

    L·mean(g) ≤ max(1, mean(0.7 + (10·r + q·A·10^(M − m₀)/(t − t_M + c))/λ)).

If it does not, the member's rate is divided by the ratio of the two sides, and so keeps its shape.

- The means are over the time t of the next event, as the first expert forecasts it.
- λ is the first expert's rate of targets at t, and r their mean rate in training, both per day.
- q is the share of targets among all events under Gutenberg-Richter, and not the observed share.
- M and t_M are the magnitude and the time of the current mainshock, and c is 0.003 days
  (`npp.process.mainshocks`). Here an event of any size can be the mainshock.
- m₀ is the lower edge of the magnitude bin of m_cut.
- A = (1 + N)/(10^2.3 + X) is the mean of a gamma posterior for the mainshock's productivity. Here N
  counts its aftershocks so far, each event with the weight R/(R + λ), where R is the Omori term.
  The exposure X is the integral of 10^(M − m₀)/(t − t_M + c), so A falls when few events come. Both
  count from the time at which the catalog is complete again (`npp.data.early_completeness`). Since
  λ holds the mainshock too, A errs low.
- L ≥ 1 is the factor by which the learned magnitudes raise an event's productivity. The network
  learns that busy times hide small events, and larger events trigger more: a second feedback.

This module tracks the mainshock and computes the right side. `NeuralETASNetwork.corrections`
applies the rule.
"""

from typing import NamedTuple

import numpy as np

from npp.data.early_completeness import recovery_days
from npp.numerics.arrays import Floats
from npp.numerics.compiling import inner
from npp.numerics.decay import decay_and_loss
from npp.process.mainshocks import TYPICAL_C, takeover_magnitude

# The share of the expert's rate that is allowed beside the mainshock's own Omori term.
_SECONDARY_SHARE = 0.7
# The constant allowance, as a multiple of the training period's mean rate. It leaves the network
# free in quiet times and in small swarms.
_ALLOWANCE = 10.0
# The prior of A is exponential, with about the mean of the USGS's generic productivity.
_PRODUCTIVITY = 10**-2.3

_recovery_days = inner(recovery_days)

# The state holds the mainshock's age in days, its size 10^(M − m₀), and the shape and rate
# parameters of the gamma distribution of A.
_AGE, _SIZE, _SHAPE, _EXPOSURE = range(4)
NO_MAINSHOCK = (0.0, 0.0, 1.0, 1.0)


class Ceiling(NamedTuple):
    """These are the ceiling's constants from the training period.

    Attributes:
        mean_rate: The mean rate r of targets, per day.
        target_share: The share q of targets among all events, under Gutenberg-Richter.
    """

    mean_rate: float
    target_share: float


@inner
def update_mainshock(
    ceiling: Ceiling, state: Floats, wait: float, size: float, expert_rate: float
) -> None:
    """Update the mainshock's productivity by an event, which may then become the mainshock.

    Args:
        ceiling: The ceiling's constants.
        state: The four numbers that describe the mainshock. They are changed in place.
        wait: The days since the previous event.
        size: 10^(m − m₀) for the event's magnitude m.
        expert_rate: The first expert's rate at the event, per day.
    """
    before = state[_AGE] + TYPICAL_C
    age = before + wait
    mainshock = np.log10(state[_SIZE]) if state[_SIZE] > 0 else -np.inf
    # Until the completeness has recovered to the cut, missing events would lower A.
    recovery_time = _recovery_days(mainshock)
    if age > recovery_time:
        mainshock_rate = _amplitude(ceiling, state) / age
        state[_SHAPE] += mainshock_rate / (mainshock_rate + expert_rate + 1e-30)
        state[_EXPOSURE] += state[_SIZE] * np.log(age / max(before, recovery_time))
    state[_AGE] += wait
    if np.log10(size) >= takeover_magnitude(mainshock, state[_AGE]):
        state[_AGE], state[_SIZE] = 0.0, size
        state[_SHAPE], state[_EXPOSURE] = 1.0, 1 / _PRODUCTIVITY


@inner
def _amplitude(ceiling: Ceiling, state: Floats) -> float:
    """Compute q·A·10^(M − m₀), the numerator of the mainshock's Omori term."""
    return state[_SHAPE] / state[_EXPOSURE] * state[_SIZE] * ceiling.target_share


@inner
def ceiling_weights(
    ceiling: Ceiling, state: Floats, knots: Floats, expert_rates: Floats, out: Floats
) -> None:
    """Fill `out` with a weight u_j for each knot, such that the rule reads L·Σ_j u_j·g_j ≤ 1.

    u_j is the probability that the next event comes near knot j, divided by the rule's right side.
    `expert_rates` are the first expert's rates at the knots, [J].
    """
    survival, allowed, amplitude = 1.0, 0.0, _amplitude(ceiling, state)
    for j in range(len(knots)):
        width = (knots[min(j + 1, len(knots) - 1)] - knots[max(j - 1, 0)]) / 2
        rate = expert_rates[j] + 1e-30
        out[j] = survival * decay_and_loss(rate * width / ceiling.target_share)[1]
        survival = max(survival - out[j], 1e-20)  # clear of the slow denormal numbers
        mainshock_rate = amplitude / (state[_AGE] + knots[j] + TYPICAL_C)
        added_rate = _ALLOWANCE * ceiling.mean_rate + mainshock_rate
        allowed += out[j] * (_SECONDARY_SHARE + added_rate / rate)
    for j in range(len(knots)):
        out[j] /= max(allowed, 1 - survival, 1e-30)
