"""Cuts observed sequences into the steps that a simulation of them would have taken."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from npp.neural.neural_aftershocks.history import Events, History, decayed_sums
from npp.numerics.arrays import Floats, Ints, joined_ranges


class Steps(NamedTuple):
    """This is one step of each of several sequences.

    Attributes:
        sequences: The number of each row's sequence.
        history: What was known when the step began.
        small: The events of the step that are not large.
        ends: The time at which it ended.
        large_sizes: The size of the large event that ended it, or −∞ where there was none.
    """

    sequences: Ints
    history: History
    small: Events
    ends: Floats
    large_sizes: Floats


def observed_steps(history: History, events: Events, until: Floats) -> Iterator[Steps]:
    """Walk all sequences through their events, each until its own time.

    A sequence's last step is cut short there. Events at that time itself belong to it.
    """
    # Complex numbers sort by their real part first, so one search serves all sequences.
    keys = events.rows + 1j * events.times
    sequences = np.arange(len(history))
    firsts = np.searchsorted(events.rows, sequences)
    while len(sequences):
        ends = np.minimum(history.step_end, until[sequences])
        lengths = np.searchsorted(keys, sequences + 1j * ends, side="right") - firsts
        rows, found = np.arange(len(sequences)).repeat(lengths), joined_ranges(firsts, lengths)
        is_large = events.sizes[found] >= history.large_size[rows]
        stopped, first_large = np.unique(rows[is_large], return_index=True)
        large = found[is_large][first_large]
        large_sizes = np.full(len(sequences), -np.inf)
        large_sizes[stopped], ends[stopped] = events.sizes[large], events.times[large]
        lengths[stopped] = large - firsts[stopped]
        is_small = found < (firsts + lengths)[rows]
        rows, found = rows[is_small], found[is_small]
        small = Events(rows, events.times[found], events.sizes[found])
        yield Steps(sequences, history, small, ends, large_sizes)

        has_large = np.isfinite(large_sizes)
        history = history.after(decayed_sums(small, ends), ends, large_sizes)
        firsts = firsts + lengths + has_large
        if not (goes_on := has_large | (ends < until[sequences])).all():
            sequences, history, firsts = sequences[goes_on], history.take(goes_on), firsts[goes_on]
