"""Defines the hidden Markov chain that says whether a zone holds aftershocks or a swarm.

In the *regime* `AFTERSHOCKS` the network sets the rate. Every other regime is a swarm, with a level
and a trend: each day its events come at that level times a new gamma factor. A swarm has ended when
its level has collapsed. The regime may change when the sequence is a whole number of days old, and
when an event takes over as the leading one.
"""

from functools import cache

import numpy as np
from scipy import special

from npp.neural.neural_aftershocks.history import GENERIC_PRODUCTIVITY
from npp.numerics.arrays import Floats, Ints
from npp.process.mainshocks import WEEK, omori_week_ahead

# These are the levels of a swarm, in events a day.
LEVELS = 2.0 ** np.arange(-8, 12)
_TRENDS = _STEADY, _GROWING, _WANING = range(3)
# This is the level of each regime that is a swarm. The regime of aftershocks follows them.
SWARM_RATES = np.tile(LEVELS, len(_TRENDS))
AFTERSHOCKS = len(SWARM_RATES)
DAILY_SHAPE = 8.0

# These are chances a day. Those that are marked as paced hold for a busy zone; see `_pace`.
# Aftershocks turn into a swarm (paced), and a swarm into aftershocks.
ONSET, _RETURN = 0.001, 0.001
# A steady level begins to grow, or to wane (both paced).
_GROW, _WANE = 0.005, 0.05
# A growing level begins to wane, and a growing or a waning one becomes steady.
_PEAK, _SETTLE = 0.03, 0.05
# A growing level doubles, a waning one halves, and any jumps (paced).
_DOUBLE, _HALVE, _JUMP = 0.15, 0.7, 0.01

# A jump is as likely to any lower level, and less so by this factor for each level that it rises.
_RISE = 1 / 3
# A zone with this many events a day changes at half the pace of a busy one, and none is slower.
_HALF_PACE, _SLOWEST_PACE = 3.0, 0.05
# A swarm outlasts a leading event with at most this chance.
_MOST_OUTLASTING = 0.4


def _pace() -> Floats:
    """Give for each level the factor on its chances of change. A quiet zone mostly stays quiet."""
    return np.maximum(LEVELS / (LEVELS + _HALF_PACE), _SLOWEST_PACE)


def _jumps() -> Floats:
    """Give the chance that a jump from each level ends in each regime, [levels, regimes].

    A rise is a burst, which then wanes. After a fall the level is steady.
    """
    rises = np.arange(len(LEVELS)) - np.arange(len(LEVELS))[:, None]
    weights = np.zeros((len(LEVELS), len(_TRENDS), len(LEVELS)))
    weights[:, _STEADY], weights[:, _WANING] = rises <= 0, (rises > 0) * _RISE**rises
    weights = np.pad(weights.reshape(len(LEVELS), -1), ((0, 0), (0, 1)))
    return weights / weights.sum(axis=1, keepdims=True)


def _moves(chance: float, by: int) -> Floats:
    """Give the chances of a move by so many levels, as far as there are any, [levels, levels]."""
    moved = chance * np.eye(len(LEVELS), k=by)
    return moved + np.diag(1 - moved.sum(axis=1))


def _or_else(chances: Floats, changed: Floats, unchanged: Floats) -> Floats:
    return chances[:, None] * changed + (1 - chances[:, None]) * unchanged


@cache
def swarm_transitions() -> Floats:
    """Give the chances of each swarm's regime on the next day, [swarms, regimes]."""
    pace, n_trends = _pace(), len(_TRENDS)
    turns = np.zeros((n_trends, len(LEVELS), n_trends))  # from a trend at a level, to a trend
    turns[_STEADY, :, _GROWING], turns[_STEADY, :, _WANING] = _GROW * pace, _WANE * pace
    turns[_GROWING, :, _WANING], turns[[_GROWING, _WANING], :, _STEADY] = _PEAK, _SETTLE
    turns += np.eye(n_trends)[:, None] * (1 - turns.sum(axis=2, keepdims=True))
    moves = np.stack([np.eye(len(LEVELS)), _moves(_DOUBLE, 1), _moves(_HALVE, -1)])
    gradual = np.einsum("ait,tij->aitj", turns, moves).reshape(AFTERSHOCKS, AFTERSHOCKS)
    jumps, chances = np.tile(_jumps(), (n_trends, 1)), np.tile(_JUMP * pace, n_trends)
    found = (1 - _RETURN) * _or_else(chances, jumps, np.pad(gradual, ((0, 0), (0, 1))))
    found[:, AFTERSHOCKS] = _RETURN
    return found


@cache
def onset_transitions() -> Floats:
    """Give the chances of the next regime on the share `ONSET` of days when aftershocks may end.

    The swarm begins with a jump from the level nearest to the network's rate, [levels, regimes].
    """
    return _or_else(_pace(), _jumps(), np.eye(AFTERSHOCKS + 1)[AFTERSHOCKS])


def nearest_levels(rates: Floats) -> Ints:
    """Find the row of `LEVELS` that is nearest to each rate."""
    return np.searchsorted(np.sqrt(LEVELS[1:] * LEVELS[:-1]), rates)


def outlasting(swarm_rates: Floats, size: Floats | float) -> Floats:
    """Give the chance that a swarm goes on after an event of this size has taken the lead.

    It is in proportion to the swarm's share of the next week, beside that event's aftershocks.
    """
    aftershocks = GENERIC_PRODUCTIVITY * 10**size * omori_week_ahead(0.0)
    return _MOST_OUTLASTING / (1 + aftershocks / (WEEK * swarm_rates))


def swarm_log_evidence(counts: Ints, days: Floats) -> Floats:
    """Compute each swarm's log-likelihood of so many events in part of a day, [rows, swarms]."""
    shapes, scales = DAILY_SHAPE + counts[:, None], LEVELS / DAILY_SHAPE
    gammas = special.gammaln(shapes) - special.gammaln(DAILY_SHAPE)
    found = gammas + counts[:, None] * np.log(scales) - shapes * np.log1p(scales * days[:, None])
    return np.tile(found, len(_TRENDS))


def swarm_rates(counts: Ints, days: Floats) -> Floats:
    """Compute each swarm's mean rate after so many events in part of a day, [rows, swarms]."""
    return (DAILY_SHAPE + counts[:, None]) / (DAILY_SHAPE / SWARM_RATES + days[:, None])
