"""Sums exponentially decaying marks over earlier events, in linear time, compiled by Numba.

Every function walks the events once and keeps A_k(t) = Σ_{t_i < t} mark_i·exp(−s_k·(t − t_i)) for
each rate s_k. Times are sorted. Nothing of size events × rates is stored unless it is the result.
"""

import math
from functools import partial

import numpy as np

from npp.numerics.arrays import Floats
from npp.numerics.compiling import compiled, inner

_LOG_2 = math.log(2.0)
_C = tuple(1 / math.factorial(order + 1) for order in range(10))


@partial(compiled, fastmath={"contract"})  # the order of its operations keeps its accuracy
def decay_and_loss(x: float) -> tuple[float, float]:
    """Compute exp(−x) and 1 − exp(−x) for x ≥ 0, to a relative error of 1e-12.

    The C library's exp cannot be vectorised; this polynomial can, which is several times faster.
    Decays stop at e^−70, since smaller ones change nothing and lead to slow denormal numbers.
    """
    x = min(x, 70.0)
    halvings = np.floor(x * (1 / _LOG_2) + 0.5)
    rest = halvings * _LOG_2 - x
    # (e^rest − 1)/rest, in an order whose products do not wait for each other.
    square = rest * rest
    fourth = square * square
    low = (_C[0] + _C[1] * rest) + square * (_C[2] + _C[3] * rest)
    middle = (_C[4] + _C[5] * rest) + square * (_C[6] + _C[7] * rest)
    series = low + fourth * (middle + fourth * (_C[8] + _C[9] * rest))
    scale = np.int64((1023 - np.int64(np.int32(halvings))) << 52).view(np.float64)
    change = scale * series * rest
    return scale + change, (1.0 - scale) - change


@inner
def decay_levels(
    levels: Floats, rates: Floats, lifetimes: Floats, wait: float
) -> tuple[float, float]:
    """Let the levels w_k·A_k decay for this wait; give their sum then, and its integral so far.

    `lifetimes` is 1/rates. This and `add_event` are the one recursion that scores and simulates.
    """
    total = area = 0.0
    for k in range(len(rates)):
        decay, loss = decay_and_loss(rates[k] * wait)
        area += levels[k] * loss * lifetimes[k]
        levels[k] = levels[k] * decay + 1e-200  # long quiet spells stay normal numbers
        total += levels[k]
    return total, area


@inner
def add_event(levels: Floats, weights: Floats, mark: float) -> float:
    """Raise the levels w_k·A_k by an event with this mark, and give their sum."""
    total = 0.0
    for k in range(len(weights)):
        levels[k] += mark * weights[k]
        total += levels[k]
    return total


@compiled
def kernel_sums(
    times: Floats, marks: Floats, mark_gradients: Floats, rates: Floats, weights: Floats
) -> Floats:
    """Compute Σ_k w_k·A_k just before each event, and the sums that its gradient needs.

    `weights` has shape [3, rates]. The result has shape [4, events]: the sums under each row of
    weights, then the sum of `mark_gradients` under the first row. A fit spends most of its time
    here, so the recursion is written out, and its two sets of sums share each decay.
    """
    sums = np.empty((4, len(times)))
    state, gradient_state = np.zeros(len(rates)), np.zeros(len(rates))
    first, second, third = weights[0], weights[1], weights[2]
    for i in range(len(times)):
        gap = times[i] - times[i - 1] if i else 0.0
        mark, mark_gradient = marks[i], mark_gradients[i]
        sum0 = sum1 = sum2 = sum3 = 0.0
        for k in range(len(rates)):
            decay, _ = decay_and_loss(rates[k] * gap)
            level, gradient_level = state[k] * decay, gradient_state[k] * decay
            sum0 += first[k] * level
            sum1 += second[k] * level
            sum2 += third[k] * level
            sum3 += first[k] * gradient_level
            state[k], gradient_state[k] = level + mark, gradient_level + mark_gradient
        sums[0, i], sums[1, i], sums[2, i], sums[3, i] = sum0, sum1, sum2, sum3
    return sums


@compiled
def sums_and_integrals(
    times: Floats, marks: Floats, rates: Floats, weights: Floats, queries: Floats
) -> tuple[Floats, Floats]:
    """Compute Σ_k w_k·A_k at each sorted query time, and its integral between the queries."""
    values, integrals = np.zeros(len(queries)), np.zeros(len(queries))
    levels, lifetimes = np.zeros(len(rates)), 1 / rates
    event, now = 0, min(times[0], queries[0]) if len(times) else queries[0]
    for query in range(len(queries)):
        while event < len(times) and times[event] < queries[query]:
            integrals[query] += decay_levels(levels, rates, lifetimes, times[event] - now)[1]
            add_event(levels, weights, marks[event])
            event, now = event + 1, times[event]
        value, area = decay_levels(levels, rates, lifetimes, queries[query] - now)
        values[query], now = value if event else 0.0, queries[query]
        integrals[query] += area
    return values, integrals[1:]


@compiled
def running_sums(waits: Floats, marks: Floats, rates: Floats) -> Floats:
    """Compute A_k at the start and just after each event, with shape [1 + events, rates]."""
    sums, lifetimes, ones = np.zeros((len(waits) + 1, len(rates))), 1 / rates, np.ones(len(rates))
    levels = np.zeros(len(rates))
    for i in range(len(waits)):
        decay_levels(levels, rates, lifetimes, waits[i])
        add_event(levels, ones, marks[i] + 1e-15)  # products of the sums stay normal numbers
        for k in range(len(rates)):
            sums[i + 1, k] = levels[k]
    return sums
