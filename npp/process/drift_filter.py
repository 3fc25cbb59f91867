"""Learns a drifting background from events, by the exact filter of the chain in `drift`.

In a state, events come at the rate level·factor·s_r(t) + strength·h(t), where s_r is its response
and h is what earlier events trigger. The filter walks through *stops*, which are ticks, events, and
times that are asked for. It takes linear time.
"""

from typing import NamedTuple, Self

import numpy as np

from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.decay import decay_and_loss
from npp.process.drift import Chain

# Stops at the same time are taken in this order, so an event is no part of its own forecast.
ASKED, EVENT, TICK = 0, 1, 2
# No state's chance falls below this, which avoids slow denormal numbers.
_FLOOR = 1e-120


class Stops(NamedTuple):
    """These are sorted times, and which of `ASKED`, `EVENT` and `TICK` each is."""

    times: Floats
    kinds: Ints

    @classmethod
    def of(cls, asked: Floats, events: Floats, ticks: Floats) -> Self:
        times = np.concatenate([asked, events, ticks])
        order = np.argsort(times, kind="stable")
        kinds = np.repeat([ASKED, EVENT, TICK], [len(asked), len(events), len(ticks)])
        return cls(times[order], kinds[order])


class Evidence(NamedTuple):
    """This is all that the filter reads, with a row for each stop.

    Attributes:
        kinds: As in `Stops`.
        responses, exposures: s_r at the stop, and its integral since the stop before,
            [stops, responses].
        triggered, aftershocks: h at the stop, and its integral since the stop before.
    """

    kinds: Ints
    responses: Floats
    exposures: Floats
    triggered: Floats
    aftershocks: Floats


class Filtered(NamedTuple):
    """This is what the events before each stop say.

    Attributes:
        rates, integrals: The expected rate at the stop, and its integral since the stop before.
        chances: Those of the states after the last stop.
    """

    rates: Floats
    integrals: Floats
    chances: Floats

    def log_likelihood(self, kinds: Ints) -> float:
        """Give that of the events among the stops."""
        return float(np.log(self.rates[kinds == EVENT]).sum() - self.integrals.sum())


def follow(chain: Chain, chances: Floats, evidence: Evidence) -> Filtered:
    """Filter from the chances of the states before the first stop."""
    return Filtered(*_forward(chain, chances.copy(), evidence, np.empty((0, 2, chances.size))))


class Hindsight(NamedTuple):
    """This is what all events together say.

    Attributes:
        by_rate: The derivative of the log-likelihood in h at each stop.
        levels: The expected level since the stop before, which is minus the derivative in the
            exposure.
    """

    log_likelihood: float
    by_rate: Floats
    levels: Floats


def hindsight(chain: Chain, first: Floats, evidence: Evidence) -> Hindsight:
    """Filter forward and smooth backward, in a chain that has one regime and one response."""
    kept = np.empty(((evidence.kinds == TICK).sum(), 2, first.size))
    found = Filtered(*_forward(chain, first.copy(), evidence, kept))
    smoothed = _backward(chain, found.chances.reshape(len(first), -1), evidence, kept)
    return Hindsight(found.log_likelihood(evidence.kinds), *smoothed)


@compiled
def _forward(
    chain: Chain, chances: Floats, evidence: Evidence, kept: Floats
) -> tuple[Floats, Floats, Floats]:
    """Filter in place. If `kept` has room, it gets the chances just before and after each tick."""
    n_paces, n_regimes, n_responses, n_levels = chances.shape
    rates, integrals = np.empty(len(evidence.kinds)), np.empty(len(evidence.kinds))
    # Between ticks the pace has no say, so only the sums over the paces are followed.
    by_pace, moved = chances.reshape(n_paces, -1), np.empty(chances.shape)
    at_tick, now = np.empty(by_pace.shape[1]), np.empty(by_pace.shape[1])
    sums = now.reshape(n_regimes, n_responses, n_levels)
    _sum_over_paces(by_pace, at_tick, now)
    n_ticks, scale = 0, 1.0
    for stop in range(len(rates)):
        rates[stop], integrals[stop], scale = _wait(chain, sums, scale, evidence, stop)
        if evidence.kinds[stop] == EVENT:
            _observe(chain, sums, evidence, stop)
            scale /= rates[stop]
        elif evidence.kinds[stop] == TICK:
            _share_among_paces(by_pace, at_tick, now, scale)
            if len(kept):
                _copy(chances.ravel(), kept[n_ticks, 0])
            for pace in range(n_paces):
                before, after = chances[pace], moved[pace]
                rows = (n_regimes * n_responses, n_levels)
                np.dot(before.reshape(rows), chain.level_moves[pace], after.reshape(rows))
            _move(chain.pace_moves, moved, chances, 1)
            if n_regimes * n_responses > 1:
                _move(chain.regime_moves, chances, moved, n_paces)
                _move(chain.response_moves, moved, chances, n_paces * n_regimes)
            if len(kept):
                _copy(chances.ravel(), kept[n_ticks, 1])
            _sum_over_paces(by_pace, at_tick, now)
            n_ticks, scale = n_ticks + 1, 1.0
    _share_among_paces(by_pace, at_tick, now, scale)
    return rates, integrals, chances


@inner
def _wait(
    chain: Chain, sums: Floats, scale: float, evidence: Evidence, stop: int
) -> tuple[float, float, float]:
    """Weigh the chances, which are `scale` times the `sums`, by the silence until a stop.

    The result is the rate at the stop, its integral, and the new scale.
    """
    levels, aftershocks = chain.levels, evidence.aftershocks[stop]
    least = np.inf
    for regime in range(sums.shape[0]):
        for r in range(sums.shape[1]):
            lowest = levels[0] * chain.factors[regime] * evidence.exposures[stop, r]
            least = min(least, lowest + chain.strengths[regime] * aftershocks)
    total = rate = 0.0
    for regime in range(sums.shape[0]):
        factor, strength = chain.factors[regime], chain.strengths[regime]
        for r in range(sums.shape[1]):
            exposure, others = factor * evidence.exposures[stop, r], strength * aftershocks - least
            own, mass, level = sums[regime, r], 0.0, 0.0
            for j in range(len(levels)):
                # The fast exponential stops at e^−70, and its fourth power is below the floor.
                root, _ = decay_and_loss((levels[j] * exposure + others) / 4)
                chance = own[j] * scale * (root * root) * (root * root) + _FLOOR
                own[j], mass, level = chance, mass + chance, level + chance * levels[j]
            total += mass
            rate += level * factor * evidence.responses[stop, r]
            rate += mass * strength * evidence.triggered[stop]
    return rate / total, least - np.log(total), 1 / total


@inner
def _observe(chain: Chain, sums: Floats, evidence: Evidence, stop: int) -> None:
    """Weigh each state by its rate at an event."""
    levels = chain.levels
    for regime in range(sums.shape[0]):
        triggered = chain.strengths[regime] * evidence.triggered[stop]
        for r in range(sums.shape[1]):
            own, response = sums[regime, r], chain.factors[regime] * evidence.responses[stop, r]
            for j in range(len(levels)):
                own[j] *= levels[j] * response + triggered


@compiled
def _move(moves: Floats, source: Floats, target: Floats, n_outer: int) -> None:
    """Move one part of the state, whose axis follows axes of this size together."""
    before, after = source.reshape(n_outer, len(moves), -1), target.reshape(n_outer, len(moves), -1)
    for outer in range(n_outer):
        np.dot(moves.T, before[outer], after[outer])


@inner
def _copy(source: Floats, target: Floats) -> None:
    for state in range(len(source)):
        target[state] = source[state]


@inner
def _sum_over_paces(by_pace: Floats, at_tick: Floats, now: Floats) -> None:
    for state in range(len(now)):
        now[state] = _FLOOR
    for pace in range(len(by_pace)):
        for state in range(len(now)):
            now[state] += by_pace[pace, state]
    _copy(now, at_tick)


@inner
def _share_among_paces(by_pace: Floats, at_tick: Floats, now: Floats, scale: float) -> None:
    """Multiply the chances by the factor by which their sums have changed. This spoils `now`."""
    for state in range(len(now)):
        now[state] *= scale / at_tick[state]
    for pace in range(len(by_pace)):
        for state in range(len(now)):
            by_pace[pace, state] *= now[state]


@compiled
def _backward(
    chain: Chain, chances: Floats, evidence: Evidence, kept: Floats
) -> tuple[Floats, Floats]:
    """Smooth from the last chances [paces, levels], and give the arrays of `Hindsight`."""
    (n_paces, n_levels), levels, kinds = chances.shape, chain.levels, evidence.kinds
    by_rate, means = np.zeros(len(kinds)), np.empty(len(kinds))
    now, spare, ratios = np.empty(n_levels), np.empty(n_levels), np.empty(chances.shape)
    flat, tick = chances.ravel(), len(kept)
    _sum_over_paces(chances, spare, now)
    mean = np.dot(now, levels)
    for stop in range(len(kinds) - 1, -1, -1):
        if kinds[stop] == EVENT:
            response, triggered, total = evidence.responses[stop, 0], evidence.triggered[stop], 0.0
            for j in range(n_levels):
                total += now[j] / (levels[j] * response + triggered)
            by_rate[stop] = total
        elif kinds[stop] == TICK:
            tick -= 1
            for state in range(len(flat)):
                flat[state] /= kept[tick, 1, state]
            np.dot(chain.pace_moves, chances, ratios)
            for pace in range(n_paces):
                np.dot(chain.level_moves[pace], ratios[pace], chances[pace])
            for state in range(len(flat)):
                flat[state] *= kept[tick, 0, state]
            _sum_over_paces(chances, spare, now)
            mean = np.dot(now, levels)
        means[stop] = mean
    return by_rate, means
