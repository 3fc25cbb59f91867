"""The hidden Markov chain by which a background drifts.

Its state has four parts, which may each change at a *tick* of a clock:

| part | what it sets |
| --- | --- |
| pace | how far the level tends to move in a tick; the first pace keeps it constant |
| regime | a passing factor on the background, and the strength of the triggering |
| response | one of several responses to covariates |
| level | a lasting factor on the background |

Every part can be drawn anew, so no evidence against a state lasts for ever. The numbers here are
part of the format of stored models.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy import linalg

from npp.data.split import Window
from npp.numerics.arrays import Floats, Ints
from npp.numerics.transitions import draw_transitions
from npp.storable import Storable

# The levels are this far apart in their logarithm, with so many below and above the usual one.
_STEP, _N_BELOW, _N_ABOVE = 0.35, 29, 18
_LOG_LEVELS = _STEP * np.arange(-_N_BELOW, _N_ABOVE + 1)
# A level that drifts begins within about this much of the usual one, in its logarithm.
_FIRST_SPREAD = 2.5
# A pace is the variance that a tick adds to the level's logarithm.
_PACES, _PACE_CHANCES = (0.0, 1e-3, 5e-3, 0.025), np.array([3, 1, 1, 1]) / 6
# This share of that variance comes from jumps, which follow Laplace's law of this scale.
_JUMP_SHARE, _JUMP = 0.3, 1.0

# The first factor is steady. Among the others the background flickers, as in a short burst or while
# the network is down. Without them a burst would be taken for a new level.
_FACTORS = np.array([1.0, 0.03, 0.5, 1.0, 2.2])
_FLICKER_CHANCES = np.array([0.0, 0.15, 1.0, 2.0, 0.8]) / 3.95
# Triggering that was fitted during an injection would keep the rate up for too long after it.
_STRENGTHS = np.array([1.0, 0.5, 0.05])
# While it flickers, these are the chances at a tick that factor and strength are drawn anew.
_NEW_FACTOR, _NEW_STRENGTH = 0.2, 0.01

_FEWEST_TICKS, _EVENTS_IN_A_TICK = 200, 32
# Anything else is drawn anew about so often in the fitted period.
_REDRAWS = 1.0
# Ticks have doubled in length after so many fitted periods.
_DOUBLING = 2.0


class Chain(NamedTuple):
    """This is the chain in numbers. Chances of its states are [paces, regimes, responses, levels].

    Attributes:
        levels: The factors on the background's usual rate, rising.
        factors, strengths: Each regime's factors on the background and on the triggering.
        level_moves: The chance of each move in a tick, [paces, from level, to level].
        pace_moves, regime_moves, response_moves: Likewise, [from, to]. They follow the level's.
    """

    levels: Floats
    factors: Floats
    strengths: Floats
    level_moves: Floats
    pace_moves: Floats
    regime_moves: Floats
    response_moves: Floats

    def first_chances(self) -> Floats:
        """Give the chance of each state before any event."""
        levels = np.tile(np.exp(-((_LOG_LEVELS / _FIRST_SPREAD) ** 2) / 2), (len(_PACES), 1))
        levels[0] = _LOG_LEVELS == 0
        by_factor = _factor_chances()[: len(self.factors)]
        regimes = by_factor.repeat(len(self.factors) // len(by_factor))
        responses = np.ones(len(self.response_moves))
        parts = _PACE_CHANCES / levels.sum(axis=1), regimes, responses, levels
        chances = np.einsum("p,g,r,pl->pgrl", *parts, order="C")
        return chances / chances.sum()

    def next_states(self, states: Ints, rng: Generator) -> Ints:
        """Move many chains on by a tick. Each column of `states` has the four parts of one."""
        paces, regimes, responses, levels = states
        n_levels = len(self.levels)
        moves = [
            (self.pace_moves, paces),
            (self.regime_moves, regimes),
            (self.response_moves, responses),
            (self.level_moves.reshape(-1, n_levels), paces * n_levels + levels),
        ]
        return np.array([draw_transitions(chances, rows, rng) for chances, rows in moves])


@dataclass(frozen=True)
class Drift(Storable):
    """This is the clock of the chain.

    Attributes:
        tick: The days between its first ticks. Later ones lengthen, so that any horizon has few.
        doubling: The age in days at which they are twice as long.
        redraw: The chance at each tick that a part of the state is drawn anew.
    """

    tick: float
    doubling: float
    redraw: float

    @classmethod
    def suiting(cls, days: float, n_events: int) -> Self:
        """Choose the clock for a fitted period, as fine as its events can tell."""
        n_ticks = max(_FEWEST_TICKS, n_events // _EVENTS_IN_A_TICK)
        return cls(days / n_ticks, _DOUBLING * days, _REDRAWS / n_ticks)

    def ticks(self, origin: float, window: Window) -> Floats:
        """Give the ticks in a window, of a clock that starts at `origin` and first ticks later."""
        growth = self.tick / self.doubling
        first, last = np.log1p((np.array(window) - origin) / self.doubling) / growth
        counts = np.arange(max(np.floor(first) - 1, 1), np.ceil(last) + 2)
        times = origin + self.doubling * np.expm1(growth * counts)
        return times[window.rows(times)]

    def chain(self, n_responses: int) -> Chain:
        """Give the whole chain."""
        one_response = self.chain_of_levels()
        return one_response._replace(
            factors=_FACTORS.repeat(len(_STRENGTHS)),
            strengths=np.tile(_STRENGTHS, len(_FACTORS)),
            regime_moves=self._regime_moves(),
            response_moves=_redrawn(self.redraw, np.ones(n_responses)),
        )

    def chain_of_levels(self) -> Chain:
        """Give the chain with one response and one steady regime, which is quick enough to fit."""
        one, stays = np.ones(1), np.ones((1, 1))
        pace_moves = _redrawn(self.redraw, _PACE_CHANCES)
        return Chain(np.exp(_LOG_LEVELS), one, one, _level_moves(), pace_moves, stays, stays)

    def _regime_moves(self) -> Floats:
        flickering = _redrawn(_NEW_FACTOR, _FLICKER_CHANCES)
        flickering[0] = np.eye(len(_FACTORS))[0]
        factors = flickering @ _redrawn(self.redraw, _factor_chances())
        chances = np.where(_FLICKER_CHANCES > 0, _NEW_STRENGTH, self.redraw)
        strengths = (_redrawn(chance, np.ones(len(_STRENGTHS))) for chance in chances)
        return np.vstack([np.kron(row, each) for row, each in zip(factors, strengths, strict=True)])


def _factor_chances() -> Floats:
    """Give each factor's chance at the start, when the steady one is as likely as the rest."""
    return np.append(1.0, _FLICKER_CHANCES[1:]) / 2


def _redrawn(chance: float, weights: Floats) -> Floats:
    """Give the moves of a part that stays, or with this chance is drawn anew by these weights."""
    return (1 - chance) * np.eye(len(weights)) + chance * weights / weights.sum()


@cache
def _level_moves() -> Floats:
    sizes, n = np.abs(_LOG_LEVELS - _LOG_LEVELS[:, None]), len(_LOG_LEVELS)
    # Each of these rates of moves adds a variance of 1.
    steps, jumps = (np.eye(n, k=1) + np.eye(n, k=-1)) / (2 * _STEP**2), np.exp(-sizes / _JUMP)
    jumps /= jumps[_N_BELOW] @ sizes[_N_BELOW] ** 2
    rates = (1 - _JUMP_SHARE) * steps + _JUMP_SHARE * jumps
    rates -= np.diag(rates.sum(axis=1))
    return np.array([linalg.expm(pace * rates) for pace in _PACES]).clip(0)
