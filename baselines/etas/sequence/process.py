"""The process behind `etas_sequence`. Its filter and its simulator both use these formulas.

Each *mainshock* opens a *sequence*, which lasts until the next and has parameters of its own. With
the kernel f(t) = (t + c)^−p, events from the lowest magnitude bin on come at the rate

    λ(t) = μ + e·λ_earlier(t) + 10^(a + M)·f(t − t_M) + Σ_i 10^(a′ + m_i)·f(t − t_i),

where magnitudes count from the threshold, the sum is over the sequence's other events, and
λ_earlier is what is left of earlier sequences. Soon after the mainshock small ones go unrecorded.

The functions take floats in compiled code, and arrays with a value for each particle outside it.
"""

from typing import Any, NamedTuple

import numpy as np

from npp.data.magnitudes import LOG_10, TOLERANCE, round_to_step
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import inner
from npp.numerics.omori import OmoriGrid, omori_integral


class Parameters(NamedTuple):
    """What is uncertain about a sequence. The priors are normal in these coordinates.

    Attributes:
        a_mainshock, a_others: The productivities a and a′.
        detection: G in the completeness Mc(t) = M − G − log10 t, with t in days.
        log_earlier: log10 e, for the doubt that remains about earlier sequences.
    """

    a_mainshock: Any
    a_others: Any
    p: Any
    log_c: Any
    b_value: Any
    detection: Any
    log_mu: Any
    log_earlier: Any


class Rules(NamedTuple):
    """What all sequences share.

    Attributes:
        edge, step: The lower edge and the width of the lowest magnitude bin.
        m_mainshock: The smallest magnitude that can open a sequence.
    """

    edge: float
    step: float
    m_mainshock: float


P_RANGE, C_RANGE, B_RANGE = (0.5, 2.0), (1e-5, 1.0), (0.3, 3.0)

# One grid for all catalogs, so that no later event can change an earlier rate.
GRID = OmoriGrid.covering(C_RANGE[0], 1e5, P_RANGE[1], 1e-4)

# Completeness recovers in steps at these ages, which keeps the compensator exact. It is whole
# after the last. Each step takes the value at its geometric middle.
DETECTION_STEPS = np.logspace(-5, 2, 29)
_MIDDLES = np.append(DETECTION_STEPS * 10**-0.125, np.inf)
_RECOVERY = 1 / _MIDDLES

# A mainshock is weighed against the one before by its aftershocks of a week, for a typical c.
_WEEK, _TYPICAL_C = 7.0, 0.003

# Events up to the mainshock's size may not replace themselves within this many days.
_SUBCRITICAL_DAYS, _MOST_BRANCHING = 30.0, 0.95


@inner
def rival_magnitude(mainshock: float, age: float) -> float:
    """That of an event with as many aftershocks ahead as a mainshock has left at this age."""
    left = np.log1p(_WEEK / (age + _TYPICAL_C)) / np.log1p(_WEEK / _TYPICAL_C)
    return mainshock + np.log10(left)


@inner
def opens_sequence(magnitude: float, previous: float, age: float, rules: Rules) -> bool:
    """Whether an event outweighs what the previous mainshock, `age` days old, has left to give."""
    size = magnitude + TOLERANCE
    return size >= rules.m_mainshock and size >= rival_magnitude(previous, age)


def mainshock_rows(times: Floats, magnitudes: Floats, rules: Rules) -> Ints:
    rows: list[int] = []
    for row in np.flatnonzero(magnitudes + TOLERANCE >= rules.m_mainshock).tolist():
        if not rows or opens_sequence(
            magnitudes[row], magnitudes[rows[-1]], times[row] - times[rows[-1]], rules
        ):
            rows.append(row)
    return np.array(rows, np.int64)


@inner
def boost(magnitude: Any, rules: Rules) -> Any:
    """An event's productivity over that of one at the threshold."""
    return np.exp(LOG_10 * (magnitude - rules.edge - rules.step / 2))


class Traits(NamedTuple):
    """`Parameters` as the rates use them, for N particles.

    Attributes:
        own, others, earlier, exposure: 10^a, 10^a′, e and 10^−G.
        kernel: f by exponential, [N, rates].
        kernel_area: Its integral over `_SUBCRITICAL_DAYS`.
    """

    mu: Floats
    own: Floats
    others: Floats
    earlier: Floats
    exposure: Floats
    beta: Floats
    p: Floats
    c: Floats
    kernel: Floats
    kernel_area: Floats

    @classmethod
    def of(cls, values: Floats) -> "Traits":
        theta = Parameters(*values.T)
        p, c = theta.p.clip(*P_RANGE), (10**theta.log_c).clip(*C_RANGE)
        return cls(
            10**theta.log_mu,
            10**theta.a_mainshock,
            10**theta.a_others,
            10**theta.log_earlier,
            10**-theta.detection,
            theta.b_value.clip(*B_RANGE) * LOG_10,
            p,
            c,
            GRID.weights(c, p) + 1e-60,  # keeps clear of the slow denormal numbers
            omori_integral(0.0, _SUBCRITICAL_DAYS, c, p),
        )

    def others_after(self, mainshock: float, rules: Rules) -> Floats:
        limit = most_productivity(self.kernel_area, self.beta, mainshock, rules)
        return np.minimum(self.others, limit)


@inner
def mean_boost(beta: Any, m_max: float, rules: Rules) -> Any:
    """The mean of `boost` under Gutenberg-Richter up to `m_max`."""
    span, tilt = m_max - rules.edge, LOG_10 - beta
    tilt = tilt + 1e-12 * (tilt == 0)  # the formula is 0/0 at b = 1
    mean = np.expm1(tilt * span) / tilt * beta / -np.expm1(-beta * span)
    return boost(rules.edge, rules) * mean


@inner
def most_productivity(kernel_area: Any, beta: Any, mainshock: float, rules: Rules) -> Any:
    """The bound on 10^a′ that keeps a sequence from feeding itself without end."""
    largest = mainshock if mainshock > rules.m_mainshock else rules.m_mainshock
    return _MOST_BRANCHING / (kernel_area * mean_boost(beta, largest, rules))


@inner
def hiding(step: Any, mainshock: float, rules: Rules) -> Any:
    """10^(Mc − edge) for G = 0, during this step of `DETECTION_STEPS`."""
    return np.exp(LOG_10 * (mainshock - rules.edge)) * _RECOVERY[step]


def trusted_excess(steps: Ints, mainshock: float, rules: Rules) -> Floats:
    """How far above the edge an event must be to be learned from, during these steps.

    That is M − 4.5 − 0.75·log10 t (Helmstetter et al. 2006), on the nearest edge of a bin. What a
    network records below it depends on its analysts, and no formula describes that well.
    """
    excess = np.maximum(mainshock - 4.5 - 0.75 * np.log10(_MIDDLES[steps]) - rules.edge, 0.0)
    return round_to_step(excess, rules.step)


@inner
def recorded_share(share: Any, load: Any) -> Any:
    """The share of all events that is recorded and among the largest `share` of them.

    `load` is 10^(Mc − edge). For b = 1 an event half a unit above Mc is recorded with probability
    0.87, and one half a unit below with 0.03: no magnitude is impossible.
    """
    return share / np.sqrt(1 + (load * share) ** 2)


@inner
def detection_probability(share: Any, load: Any) -> Any:
    """The derivative of `recorded_share`: for an event that `share` of all events exceed."""
    return recorded_share(1.0, load * share) ** 3
