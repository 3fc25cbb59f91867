"""Fitted ETAS rates as running sums of exponentials, cut into smooth pieces of the waiting time.

A piece is a hat function of the wait τ: 1 at its own knot and falling linearly to 0 at the knots
beside it. The hats sum to 1, so any continuous, piecewise linear correction of an expert's rate is
a weighted sum of its pieces, and the pieces' integrals have a closed form.

Nothing here is trained, so it is compiled by Numba. Shapes: N rows, E experts, R decay rates,
J knots.
"""

from typing import NamedTuple

import numpy as np

from npp.numerics.arrays import Floats
from npp.numerics.compiling import compiled, inner
from npp.numerics.decay import decay_and_loss
from npp.numerics.omori import OmoriGrid
from npp.process.experts import Triggering

# Lags up to this many times the longest wait keep the kernel to this relative error.
_REACH, _KERNEL_ERROR = 1e4, 1e-5
# Below this exponent the closed forms of the integrals cancel, and their series are exact enough.
_SERIES_BELOW = 0.01


class Experts(NamedTuple):
    """The experts as tables. The first decay rate is 0, and carries the background.

    Attributes:
        weights: What an event at `m_min` adds to an expert's rate, by exponential, [E, R].
        mu, alpha, m_min, blind_time: As in `Triggering`, [E].
        at_knots: Each exponential's value at each knot, [J, R].
        rising, whole: Its integral under each hat, up to the hat's own knot and in all, [J, R].
    """

    rates: Floats
    weights: Floats
    mu: Floats
    alpha: Floats
    m_min: Floats
    blind_time: Floats
    knots: Floats
    at_knots: Floats
    rising: Floats
    whole: Floats

    @classmethod
    def of(cls, experts: list[Triggering], knots: list[float]) -> "Experts":
        def each(name: str) -> Floats:
            return np.array([getattr(expert, name) for expert in experts], float)

        c, p, edges = each("c"), each("p"), np.array(knots, float)
        grid = OmoriGrid.covering(c.min(), _REACH * knots[-1] + c.max(), p.max(), _KERNEL_ERROR)
        rates = np.append(0, grid.rates)
        at_knots = np.exp(-np.minimum(np.outer(edges, rates), 70))
        rising, whole = np.zeros_like(at_knots), np.zeros_like(at_knots)
        terms = np.empty((3, len(rates)))
        for j, width in enumerate(np.diff(edges)):
            _moments(rates, at_knots[j], width, terms)
            rising[j + 1] = terms[2] / width
            whole[j] = rising[j] + terms[1] - rising[j + 1]
        weights = np.pad(each("K")[:, None] * grid.weights(c, p), ((0, 0), (1, 0)))
        mu, alpha, m_min, blind_time = map(each, ("mu", "alpha", "m_min", "blind_time"))
        return cls(rates, weights, mu, alpha, m_min, blind_time, edges, at_knots, rising, whole)


class Outlook(NamedTuple):
    """What the experts expect after an event, for any wait.

    Attributes:
        levels: Their rates just after it, by exponential, [N, E, R].
        at_knots: Their rates at the knots, [N, E, J].
        recorded: The share of those that a blind time lets through, [N, E, J].
    """

    levels: Floats
    at_knots: Floats
    recorded: Floats

    @classmethod
    def blank(cls, experts: Experts, n_rows: int) -> "Outlook":
        by_knot = np.zeros((2, n_rows, len(experts.mu), len(experts.knots)))
        return cls(np.zeros((n_rows, *experts.weights.shape)), *by_knot)


class Pieces(NamedTuple):
    """Their integrals up to a wait and their rates at it, both [E, J], and room to work, [3, R]."""

    integrals: Floats
    rates: Floats
    scratch: Floats


@compiled
def _moments(rates: Floats, scale: Floats, span: float, out: Floats) -> None:
    """`out` gets `scale` times e^{−s·span}, ∫ e^{−s·u} du and ∫ u·e^{−s·u} du over [0, span]."""
    for k in range(len(rates)):
        x = rates[k] * span
        fall, loss = decay_and_loss(x)
        inverse = 1 / max(x, _SERIES_BELOW)
        mean = loss * inverse
        first = (mean - fall) * inverse
        if x < _SERIES_BELOW:
            mean = 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120))))
            first = 1 / 2 - x * (1 / 3 - x * (1 / 8 - x * (1 / 30)))
        out[0, k] = scale[k] * fall
        out[1, k] = scale[k] * span * mean
        out[2, k] = scale[k] * span * span * first


@inner
def look_ahead(experts: Experts, sums: Floats, outlook: Outlook, row: int) -> None:
    """Fill a row of `outlook` from the decayed sums [E, R] of the events' productivities."""
    levels, at_knots = outlook.levels, experts.at_knots
    for e in range(len(sums)):
        for k in range(sums.shape[1]):
            levels[row, e, k] = sums[e, k] * experts.weights[e, k]
        levels[row, e, 0] = experts.mu[e]
        for j in range(len(at_knots)):
            rate = 0.0
            for k in range(sums.shape[1]):
                rate += levels[row, e, k] * at_knots[j, k]
            load = rate * experts.blind_time[e]
            outlook.at_knots[row, e, j] = rate
            outlook.recorded[row, e, j] = decay_and_loss(load)[1] / load if load > 1e-20 else 1.0


@inner
def pieces(experts: Experts, outlook: Outlook, row: int, wait: float, out: Pieces) -> None:
    """Fill in each piece's integral up to the wait, and its rate at the wait."""
    integrals, rates, terms = out
    knots, levels, recorded, here = experts.knots, outlook.levels, outlook.recorded, 0
    while here + 1 < len(knots) and knots[here + 1] <= wait:
        here += 1
    into = wait - knots[here]
    # Beyond the last knot its hat stays at 1, as if the next were infinitely far.
    slope = 1 / (knots[here + 1] - knots[here]) if here + 1 < len(knots) else 0.0
    _moments(experts.rates, experts.at_knots[here], into, terms)
    for e in range(len(integrals)):
        for j in range(len(knots)):
            area = 0.0
            if j < here:
                for k in range(terms.shape[1]):
                    area += levels[row, e, k] * experts.whole[j, k]
            integrals[e, j], rates[e, j] = area * recorded[row, e, j], 0.0
        rate = plain = first = risen = 0.0
        for k in range(terms.shape[1]):
            rate += levels[row, e, k] * terms[0, k]
            plain += levels[row, e, k] * terms[1, k]
            first += levels[row, e, k] * terms[2, k]
            risen += levels[row, e, k] * experts.rising[here, k]
        integrals[e, here] = (risen + plain - first * slope) * recorded[row, e, here]
        rates[e, here] = rate * (1 - into * slope) * recorded[row, e, here]
        if here + 1 < len(knots):
            integrals[e, here + 1] = first * slope * recorded[row, e, here + 1]
            rates[e, here + 1] = rate * into * slope * recorded[row, e, here + 1]


@compiled
def pieces_by_row(experts: Experts, outlook: Outlook, waits: Floats) -> tuple[Floats, Floats]:
    """`pieces` for a wait in each row, both [N, E, J]."""
    integrals, rates = np.empty(outlook.recorded.shape), np.empty(outlook.recorded.shape)
    scratch = np.empty((3, len(experts.rates)))
    for row in range(len(waits)):
        pieces(experts, outlook, row, waits[row], Pieces(integrals[row], rates[row], scratch))
    return integrals, rates
