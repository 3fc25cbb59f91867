"""The process behind `etas_sequence`. Its filter and its simulator both use these formulas.

Each mainshock (see `npp.process.mainshocks`) opens a *sequence*, which lasts until the next one
and has parameters of its own. With the Omori kernel f(t) = (t + c)^−p, events come at the rate

    λ(t) = μ + w·λ_earlier(t) + 10^(a + M)·f(t − t_M) + Σ_i 10^(a′ + m_i)·f(t − t_i).

The mainshock has the time t_M and the magnitude M. The sum is over the sequence's other recorded
events so far. Magnitudes count from the threshold m_cut. λ_earlier is what is left of the earlier
sequences' rate. Soon after the mainshock small events go unrecorded; see
`npp.process.after_mainshock`.

f is computed as a sum of exponentials with the fixed decay rates s_k of `GRID`. Any triggered rate
is then Σ_k level_k·exp(−s_k·t), and a rate that is given *by exponential* is the array of levels.

The functions take floats in compiled code, and arrays with a value for each particle outside it.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from npp.data.magnitudes import LOG_10
from npp.numerics.arrays import Floats
from npp.numerics.compiling import inner
from npp.numerics.omori import OmoriGrid, omori_integral
from npp.process.magnitudes import mean_productivity

P_RANGE, C_RANGE, B_RANGE = (0.5, 2.0), (1e-5, 1.0), (0.3, 3.0)
# One grid serves all catalogs, so that no later event can change an earlier rate.
GRID = OmoriGrid.covering(C_RANGE[0], 1e5, P_RANGE[1], 1e-4)
# Within this many days, an average event up to the mainshock's size triggers at most this many.
_SUBCRITICAL_DAYS, _MOST_BRANCHING = 30.0, 0.95


class Parameters(NamedTuple):
    """These are the unknowns of one sequence. The priors are normal in these coordinates.

    Attributes:
        a_mainshock, a_others: The productivities a and a′.
        log_c, log_mu: log10 of c in days, and of μ in events a day.
        detection: The gap G in the detection magnitude M − G − log10 t. A larger G misses less.
        log_earlier: log10 w, which allows for an error in what earlier sequences leave.
    """

    a_mainshock: Any
    a_others: Any
    p: Any
    log_c: Any
    b_value: Any
    detection: Any
    log_mu: Any
    log_earlier: Any


class MagnitudeLimits(NamedTuple):
    """These magnitudes are the same for all sequences of a catalog.

    Attributes:
        edge, step: The lower edge and the width of the lowest magnitude bin.
        m_mainshock: The smallest magnitude that can open a sequence.
    """

    edge: float
    step: float
    m_mainshock: float


class RateFactors(NamedTuple):
    """These are the `Parameters` of N particles, in the form in which the rate uses them.

    Attributes:
        mainshock, others, earlier, gap_factor: The factors 10^a, 10^a′, w and 10^−G.
        beta: The b-value times ln 10.
        kernel: The weights of f as a sum of the exponentials of `GRID`, [N, rates].
        kernel_area: The integral of f over `_SUBCRITICAL_DAYS`.
    """

    mu: Floats
    mainshock: Floats
    others: Floats
    earlier: Floats
    gap_factor: Floats
    beta: Floats
    p: Floats
    c: Floats
    kernel: Floats
    kernel_area: Floats

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Convert values of shape [N, parameters]."""
        a_mainshock, a_others, p, log_c, b_value, detection, log_mu, log_earlier = values.T
        mu, *factors = 10 ** np.array([log_mu, a_mainshock, a_others, log_earlier, -detection])
        p, c, beta = p.clip(*P_RANGE), (10**log_c).clip(*C_RANGE), b_value.clip(*B_RANGE) * LOG_10
        kernel = GRID.weights(c, p) + 1e-60  # keeps clear of the slow denormal numbers
        area = omori_integral(0, _SUBCRITICAL_DAYS, c, p)
        return cls._make([mu, *factors, beta, p, c, kernel, area])


@inner
def magnitude_factor(magnitude: Any, limits: MagnitudeLimits) -> Any:
    """Compute 10^m, the productivity of an event over that of one at the threshold."""
    return np.exp(LOG_10 * (magnitude - limits.edge - limits.step / 2))


@inner
def mean_magnitude_factor(beta: Any, m_max: float, limits: MagnitudeLimits) -> Any:
    """Average `magnitude_factor` under Gutenberg-Richter, up to `m_max`."""
    mean = mean_productivity(LOG_10, beta, m_max - limits.edge)
    return magnitude_factor(limits.edge, limits) * mean


@inner
def capped_others(
    factors: RateFactors, which: Any, mainshock: float, limits: MagnitudeLimits
) -> Any:
    """Give 10^a′ of these particles, lowered where the sequence would feed itself without end."""
    mean = mean_magnitude_factor(factors.beta[which], max(mainshock, limits.m_mainshock), limits)
    return np.minimum(factors.others[which], _MOST_BRANCHING / (factors.kernel_area[which] * mean))
