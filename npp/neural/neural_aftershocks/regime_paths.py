"""Draws the course of each simulated catalog's regime, from the chain of `regimes`."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from npp.neural.neural_aftershocks import regimes
from npp.neural.neural_aftershocks.regimes import AFTERSHOCKS
from npp.neural.neural_aftershocks.rows import Rows
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.transitions import draw_transitions

# A swarm is drawn this many days ahead at once. What follows a large event is drawn in vain.
_DAYS_AT_ONCE = 16


class RegimeBelief(NamedTuple):
    """This is what is known of a sequence's regime when simulations begin.

    Attributes:
        chances: Those of each regime.
        n_events, waited: The events and the days since the regime could last change.
    """

    chances: Floats
    n_events: int
    waited: float


@dataclass(frozen=True, eq=False)
class Regimes(Rows):
    """These are the regimes that were drawn, with a row for each catalog.

    Attributes:
        rates: The swarm's rate with the day's factor, or 0 among aftershocks.
        until: The day on which the regime may next change.
    """

    regimes: Ints
    rates: Floats
    until: Floats

    @classmethod
    def drawn(cls, belief: RegimeBelief | None, times: Floats, rng: Generator) -> Self:
        """Draw the regimes at these times. Without a belief, they are aftershocks for good."""
        n = len(times)
        if belief is None:
            return cls(np.full(n, AFTERSHOCKS), np.zeros(n), np.full(n, np.inf))
        found = rng.choice(len(belief.chances), n, p=belief.chances)
        return cls._begun(found, np.ceil(times).clip(1), rng, belief.n_events, belief.waited)

    @classmethod
    def _begun(
        cls, found: Ints, next_days: Floats, rng: Generator, n_events: int = 0, waited: float = 0.0
    ) -> Self:
        """Draw each swarm's factor, and skip the days on which aftershocks cannot end."""
        is_swarm, shape = found != AFTERSHOCKS, regimes.DAILY_SHAPE
        levels = regimes.SWARM_RATES.take(found, mode="clip")
        rates = rng.gamma(shape + n_events, 1 / (shape / levels + waited))
        skipped = rng.geometric(regimes.ONSET, len(found)) - 1
        return cls(found, rates * is_swarm, next_days + skipped * ~is_swarm)

    @property
    def is_swarm(self) -> Bools:
        return self.regimes != AFTERSHOCKS

    def at(self, times: Floats, network_rates: Floats, rng: Generator) -> Self:
        """Draw the next regime wherever a change is due at these times."""
        if not (is_due := self.until <= times).any():
            return self
        onsets = AFTERSHOCKS + regimes.nearest_levels(network_rates)
        rows = np.where(self.is_swarm, self.regimes, onsets)[is_due]
        chances = np.vstack([regimes.swarm_transitions(), regimes.onset_transitions()])
        found = draw_transitions(chances, rows, rng)
        return self.with_rows(is_due, self._begun(found, self.until[is_due] + 1, rng))

    def after_takeovers(self, takes_over: Bools, sizes: Floats, rng: Generator) -> Self:
        """End some of the swarms in which an event of this size has just taken the lead."""
        if not (is_struck := takes_over & self.is_swarm).any():
            return self
        struck = self.take(is_struck)
        chances = regimes.outlasting(regimes.SWARM_RATES[struck.regimes], sizes[is_struck])
        found = np.where(rng.random(len(chances)) < chances, struck.regimes, AFTERSHOCKS)
        return self.with_rows(is_struck, self._begun(found, struck.until, rng))


@dataclass(frozen=True, eq=False)
class Spells(Rows):
    """These are periods of one regime each, sorted by the row of their catalog and then by time."""

    rows: Ints
    starts: Floats
    ends: Floats

    @property
    def firsts(self) -> Ints:
        """These are the rows of each catalog's first spell."""
        return np.flatnonzero(np.diff(self.rows, prepend=-1))

    @property
    def lasts(self) -> Ints:
        """These are the rows of each catalog's last spell."""
        return np.append(self.firsts[1:], len(self.rows)) - 1

    def until_first(self, is_marked: Bools) -> Bools:
        """Select each catalog's spells up to and including the first that is marked."""
        n_before = is_marked.cumsum() - is_marked
        return n_before == n_before[self.firsts][self.rows]


def draw_spells(
    now: Regimes, starts: Floats, limits: Floats, network_rates: Floats, rng: Generator
) -> tuple[Spells, Regimes]:
    """Draw each catalog's next spells, at most until its limit, and give the regime of each.

    Aftershocks get a single spell. A swarm that turns into aftershocks ends with an empty spell of
    those, since their rate depends on the events that are yet to be drawn.
    """
    rows, spells, found = np.arange(len(starts)), list[Spells](), list[Regimes]()
    while len(rows) and len(spells) < _DAYS_AT_ONCE:
        now = now.at(starts, network_rates[rows], rng)
        ends = np.minimum(now.until, limits[rows])
        spells.append(
            Spells(rows, starts, np.where(now.is_swarm, ends, starts) if spells else ends)
        )
        found.append(now)
        goes_on = now.is_swarm & (ends < limits[rows])
        rows, starts, now = rows[goes_on], ends[goes_on], now.take(goes_on)
    joined = Spells.joined(spells)
    order = np.argsort(joined.rows, kind="stable")
    return joined.take(order), Regimes.joined(found).take(order)
