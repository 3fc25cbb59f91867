"""Defines what a model of sequences says after a history: the law of the next event."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from npp.numerics.arrays import Floats, Ints
from npp.numerics.mixtures import NormalMixtures

# A block has at most so many rows, and about so many numbers, which then stay within the cache.
_MOST_ROWS, _MOST_NUMBERS = 4096, 2**17


def in_blocks(rows: Ints, numbers_in_a_row: int) -> list[Ints]:
    """Cut rows into blocks that are small enough to evaluate at once."""
    size = int(np.clip(_MOST_NUMBERS // numbers_in_a_row, 1, _MOST_ROWS))
    return [rows[first : first + size] for first in range(0, len(rows), size)]


class Hazards(NamedTuple):
    """These describe the next event at a waiting time τ since the last one.

    Attributes:
        cumulative: The integral from 0 to τ of the rate of all events, [rows].
        log_rates: The logarithm of each type's rate at τ, [rows, types].
    """

    cumulative: Floats
    log_rates: Floats


class NextEvents(ABC):
    """This is the law of the next event after each of several histories, with a row for each.

    Scores, predictions and simulations all follow from it, so they cannot drift apart. Types and
    marks are as `Schema.encode` gives them.
    """

    @abstractmethod
    def hazards(self, waits: Floats) -> Hazards:
        """Evaluate each row at its own waiting time."""

    @abstractmethod
    def take(self, rows: Ints) -> Self:
        """Keep these rows."""

    @abstractmethod
    def after(self, waits: Floats, types: Ints, marks: Floats) -> Self:
        """Add one event to each history. Only the rows of `continuations` are asked for this."""

    def marks(self, waits: Floats, types: Ints) -> NormalMixtures | None:
        """Give the laws of the marks of such events, [rows, marks, components].

        With None, the default, each type has a fixed law, which is fitted to the training events.
        """
        return None

    def on_grid(self, waits: Floats, n_rows: int) -> Hazards:
        """Evaluate every row at each of these rising waiting times, on a new first axis."""
        each = [self.hazards(np.full(n_rows, wait)) for wait in waits]
        return Hazards(*map(np.stack, zip(*each, strict=True)))
