"""Sums up the events so far, for many sequences at once, and says when a step ends.

Training, scoring and simulation all move a `History` forward in steps, with the same code. Times
are in days since a sequence began. An event's *size* is its magnitude less the lower edge of the
smallest magnitude bin, so that one network serves any threshold.

The *leading* event is the one from which most aftershocks are still due: the mainshock, or a later
event that has taken over by the rule of `npp.process.mainshocks`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from npp.data.magnitudes import LOG_10, TOLERANCE
from npp.neural.neural_aftershocks.rows import Rows
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.namespaces import namespaces
from npp.process.mainshocks import WEEK, omori_week_ahead, takeover_magnitude

# Every rate is a sum of exponentials with these decay rates per day. The last is a constant.
DECAY_RATES = np.append(np.geomspace(4000, 0.001, 12), 1e-20)
# Events are weighted by 10^(α·size), for each of these α.
_ALPHAS = np.array([0.0, 0.5, 1.0])
# In generic ETAS an event triggers at the rate 10^(size − 2.35)/(t + c).
GENERIC_PRODUCTIVITY, _GENERIC_C = 10**-2.35, 0.002
# With these factors, events of each α's weight trigger about as much as in generic ETAS.
_PRODUCTIVITIES = GENERIC_PRODUCTIVITY * np.array([8.0, 4.0, 1.0])

# A step ends when the sequence, or its leading event, reaches one of these ages.
_STEP_AGES = np.append([0.004, 1 / 24, 0.25, 1, 3, 7, 16, 40], 100 * 2.0 ** np.arange(30))
# It also ends with an event whose size is this much above log10(1 + the step's expected count).
# Such an event's direct aftershocks are about a seventh of that count.
_LARGE_MARGIN = 0.5
# A leading event has at least this size, and this share of the others' aftershocks in a week.
_SMALLEST_LEADER, _SHARE_TO_LEAD = 1.5, 0.7
# Counts are remembered for earlier leading events, and for this one by three memories, which fade
# as these powers of its age.
_FADING = np.array([0.0, 0.0, 0.7, 2.0])
_EARLIER, _WHOLE, _RECENT = 0, 1, 2
_PRIOR_EVENTS = 1.5
_OWN = np.arange(len(_FADING)) != _EARLIER
# Far beyond this many lifetimes an exponential would be denormal, and slow.
_LONGEST_DECAY = 60.0
_EVENTS_IN_CACHE = 4096


class Events(NamedTuple):
    """These are events of several sequences, sorted by the sequence's row in a `History`."""

    rows: Ints
    times: Floats
    sizes: Floats

    @classmethod
    def of_one(cls, times: Floats, sizes: Floats) -> Self:
        """Give the events of a single sequence."""
        return cls(np.zeros(len(times), np.int64), times, sizes)

    def where(self, kept: Bools | slice) -> Self:
        return type(self)(self.rows[kept], self.times[kept], self.sizes[kept])


def omori_c(size: Floats) -> Floats:
    """Give the generic c in days. It grows with size, since early aftershocks go unrecorded."""
    return _GENERIC_C + 0.1 * 10 ** (np.minimum(size, 5.5) - 4.1)


def _omori_weights(c: Floats) -> Floats:
    """Give the weights by which the exponentials sum to about 1/(t + c), [..., rates]."""
    spacing = np.log(DECAY_RATES[0] / DECAY_RATES[1])
    return spacing * DECAY_RATES / (1 + DECAY_RATES * c[..., None] / 2) ** 2


_OMORI_WEIGHTS = _omori_weights(np.array(_GENERIC_C))


def integrals(waits: Any) -> Any:
    """Integrate each exponential from 0 to each wait, [..., rates]."""
    xp, rates = namespaces(waits)[0], _rates_like(waits)
    return -xp.expm1(-rates * waits[..., None]) / rates


def decays(waits: Any) -> Any:
    """Give what is left of each exponential after each wait, [..., rates]."""
    return namespaces(waits)[0].exp((-_rates_like(waits) * waits[..., None]).clip(-_LONGEST_DECAY))


def _rates_like(waits: Any) -> Any:
    return DECAY_RATES if isinstance(waits, np.ndarray) else waits.new_tensor(DECAY_RATES)


@dataclass(frozen=True, eq=False)
class History(Rows):
    """A history holds what the network is told of the past, with a row for each sequence.

    Attributes:
        setting: What was known before the sequence began, as `setting.describe` gives it.
        background: The rate of events per day in quiet times.
        mainshock: The size of the mainshock, or 0 for a catalog that is no aftershock zone.
        magnitude_step: The step to which magnitudes are rounded.
        now: The time at which the next step begins.
        leader_time, leader_size: The leading event. Until there is one, its size is −∞.
        sums: Σ 10^(α·size)·e^(−rate·age) over all other events, [sequences, α, rates].
        observed, expected: The counts that came, and those that generic ETAS expected,
            [sequences, memories].
    """

    setting: Floats
    background: Floats
    mainshock: Floats
    magnitude_step: Floats
    now: Floats
    leader_time: Floats
    leader_size: Floats
    sums: Floats
    observed: Floats
    expected: Floats

    @classmethod
    def at_start(
        cls, setting: Floats, background: Floats, mainshock: Floats, step: Floats, before: Events
    ) -> Self:
        """Begin sequences at time 0, after the events `before`, whose times are not positive."""
        n, month = len(mainshock), np.full(len(mainshock), -30.0)
        sums, counts = np.zeros((n, len(_ALPHAS), len(DECAY_RATES))), np.zeros((n, len(_FADING)))
        no_leader = np.full(n, -np.inf)
        empty = cls(
            setting, background, mainshock, step, month, month, no_leader, sums, counts, counts
        )
        is_old = before.times < -30.0
        old, recent = before.where(is_old), before.where(~is_old)
        history = replace(empty, sums=decayed_sums(old, month))
        history = history._with(decayed_sums(recent, np.zeros(n)), np.zeros(n))
        return history._led_by(np.ones(n, bool), np.where(mainshock > 0, mainshock, -np.inf))

    def __len__(self) -> int:
        return len(self.now)

    @cached_property
    def leader_age(self) -> Floats:
        return self.now - self.leader_time

    @cached_property
    def step_end(self) -> Floats:
        """This is the time at which the next step ends, unless a large event comes first."""

        def next_age(age: Floats) -> Floats:
            return _STEP_AGES[np.searchsorted(_STEP_AGES, age * (1 + 1e-6), side="right")]

        return np.minimum(next_age(self.now), self.leader_time + next_age(self.leader_age))

    @cached_property
    def _leader_levels(self) -> Floats:
        weights = _omori_weights(omori_c(self.leader_size)) * decays(self.leader_age)
        return GENERIC_PRODUCTIVITY * 10 ** self.leader_size[:, None] * weights

    @cached_property
    def sources(self) -> Floats:
        """These are the levels of the exponentials from each source, [sequences, 5, rates].

        The sources are the other events under each α, the leading event, and the background. All
        are scaled by how many events have lately come, against those that generic ETAS expected.
        """
        levels = np.zeros((len(self), len(_ALPHAS) + 2, len(DECAY_RATES)))
        levels[:, :-2] = self.sums * (_PRODUCTIVITIES[:, None] * _OMORI_WEIGHTS)
        levels[:, -2], levels[:, -1, -1] = self._leader_levels, self.background
        return levels * np.exp(self.log_ratios[:, _RECENT, None, None])

    @cached_property
    def log_ratios(self) -> Floats:
        """These compare the observed counts with the expected, [sequences, memories]."""
        return np.log((self.observed + _PRIOR_EVENTS) / (self.expected + _PRIOR_EVENTS))

    @cached_property
    def step_counts(self) -> Floats:
        """These are the counts that each source would give in the next step, [sequences, 5]."""
        return np.einsum("nsk,nk->ns", self.sources, integrals(self.step_end - self.now))

    def count_without_leader(self, days: float) -> Floats:
        """Count what the background and the other events would give in generic ETAS."""
        return (self.sources[:, 2] + self.sources[:, 4]) @ integrals(np.array(days))

    @property
    def n_since_leader(self) -> Floats:
        return self.observed[:, _WHOLE]

    @cached_property
    def large_size(self) -> Floats:
        """An event from this size on ends the next step. It is the edge of a magnitude bin."""
        size = np.log10(1 + self.step_counts[:, 2:].sum(axis=1)) + _LARGE_MARGIN
        size = np.minimum(size, self._takeover_size(self.leader_age))
        grid = np.maximum(self.magnitude_step, 0.1)
        return np.floor(size / grid + 0.5) * grid

    def _takeover_size(self, age: Floats) -> Floats:
        return np.maximum(takeover_magnitude(self.leader_size, age), self._smallest_leader)

    @cached_property
    def _smallest_leader(self) -> Floats:
        week_ahead = self.sums[:, -1] @ (_OMORI_WEIGHTS * integrals(np.array(WEEK)))
        as_one_event = np.maximum(week_ahead / omori_week_ahead(0.0), 1.0)
        return np.maximum(np.log10(_SHARE_TO_LEAD * as_one_event), _SMALLEST_LEADER)

    def after(self, small: Floats, ends: Floats, large_sizes: Floats) -> Self:
        """Take one step.

        Args:
            small: The `decayed_sums` of the step's events that are not large, at its end.
            ends: The time at which each sequence's step ended.
            large_sizes: The size of the large event that ended it, or −∞ where there was none.
        """
        takes_over = large_sizes + TOLERANCE >= self._takeover_size(ends - self.leader_time)
        history = self._with(small, ends)
        others = np.where(takes_over, -np.inf, large_sizes)
        history = replace(
            history,
            sums=history.sums + _weights(others).T[:, :, None],
            observed=history.observed + np.isfinite(large_sizes)[:, None] * _OWN,
        )
        return history._led_by(takes_over, large_sizes) if takes_over.any() else history

    def _with(self, added: Floats, ends: Floats) -> Self:
        """Move on to the times `ends`, and add the events that have these `decayed_sums` then."""
        waits, counts = ends - self.now, added[:, 0, -1]
        spans = integrals(waits)
        levels = self._leader_levels + GENERIC_PRODUCTIVITY * _OMORI_WEIGHTS * self.sums[:, -1]
        # What a new event has triggered by the end is its weight that has decayed by then.
        decayed = np.maximum(added[:, -1, -1:] - added[:, -1, :-1], 0.0)
        expected = (levels * spans).sum(axis=1) + self.background * waits
        expected += GENERIC_PRODUCTIVITY * decayed @ (_OMORI_WEIGHTS / DECAY_RATES)[:-1]
        ageing = (self.leader_age + _STEP_AGES[0]) / (self.leader_age + waits + _STEP_AGES[0])
        kept = ageing[:, None] ** _FADING
        return replace(
            self,
            now=ends,
            sums=self.sums * decays(waits)[:, None] + added,
            observed=self.observed * kept + counts[:, None] * _OWN,
            expected=self.expected * kept + expected[:, None] * _OWN,
        )

    def _led_by(self, takes_over: Bools, sizes: Floats) -> Self:
        """Let events of these sizes take over now, in the rows that are marked."""
        retiring = np.where(takes_over, self.leader_size, -np.inf)

        def handed_on(counts: Floats) -> Floats:
            after = counts.copy()
            after[:, _EARLIER] = counts[:, _EARLIER] / 2 + counts[:, _WHOLE]
            after[:, _WHOLE] = 0.0
            after[:, _RECENT:] *= (self.now > 0)[:, None]
            return np.where(takes_over[:, None], after, counts)

        return replace(
            self,
            leader_time=np.where(takes_over, self.now, self.leader_time),
            leader_size=np.where(takes_over, sizes, self.leader_size),
            sums=self.sums + _weights(retiring).T[:, :, None] * decays(self.leader_age)[:, None],
            observed=handed_on(self.observed),
            expected=handed_on(self.expected),
        )


def _weights(sizes: Floats) -> Floats:
    """Give 10^(α·size), [α, events]. A size of −∞ stands for no event, and weighs nothing."""
    root = np.exp(LOG_10 / 2 * sizes)
    return np.stack([np.isfinite(sizes), root, root * root])


def decayed_sums(events: Events, at: Floats) -> Floats:
    """Sum 10^(α·size)·e^(−rate·age) at a time for each sequence, [sequences, α, rates].

    The last rate does not decay, so with α = 0 it counts the events.
    """
    sums = np.zeros((len(at), len(_ALPHAS), len(DECAY_RATES)))
    for first in range(0, len(events.rows), _EVENTS_IN_CACHE):
        rows, times, sizes = events.where(slice(first, first + _EVENTS_IN_CACHE))
        # With the events on the last axis, NumPy's inner loops are long.
        left = np.outer(DECAY_RATES, times - at[rows])
        np.exp(np.maximum(left, -_LONGEST_DECAY, out=left), out=left)
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        for index, weights in enumerate(_weights(sizes)):
            weighted = left * weights if _ALPHAS[index] else left
            sums[rows[firsts], index] += np.add.reduceat(weighted, firsts, axis=1).T
    return sums
