"""This module holds the pieces into which the readings of covariates cut intervals."""

from typing import NamedTuple

import torch
from torch import Tensor

from npp.neural.intervals import take


class Pieces(NamedTuple):
    """These are the pieces of some intervals, in order. Each interval has at least one.

    Attributes:
        interval: The row of the interval that each piece belongs to, [pieces].
        start, end: The days from that interval's opening to the piece's start and end, [pieces].
        inputs: The covariates' inputs as they were read at its start, [pieces, inputs].
    """

    interval: Tensor
    start: Tensor
    end: Tensor
    inputs: Tensor

    @property
    def is_first(self) -> Tensor:
        """Mark the pieces with which an interval opens."""
        return self.start == 0

    @property
    def is_last(self) -> Tensor:
        """Mark the pieces with which an interval ends."""
        return self.is_first.roll(-1)

    def to(self, dtype: torch.dtype) -> "Pieces":
        """Give the waiting times and the inputs this precision."""
        return Pieces(self.interval, *(values.to(dtype) for values in self[1:]))

    def of_intervals(self, intervals: Tensor) -> "Pieces":
        """Keep the pieces of these intervals, which are then numbered from 0 in that order."""
        rows, renumbered = rows_of_intervals(self.interval, intervals)
        return take(self, rows)._replace(interval=renumbered)


def rows_of_intervals(interval_of_piece: Tensor, intervals: Tensor) -> tuple[Tensor, Tensor]:
    """Find the rows of these intervals' pieces, and for each row its position in `intervals`."""
    firsts = torch.searchsorted(interval_of_piece, intervals)
    counts = torch.searchsorted(interval_of_piece, intervals, right=True) - firsts
    positions, within = count_off(counts)
    return firsts[positions] + within, positions


def count_off(counts: Tensor) -> tuple[Tensor, Tensor]:
    """List the members of groups of these sizes, each by its group and its number within that."""
    groups = torch.repeat_interleave(counts)
    return groups, torch.arange(len(groups)) - (counts.cumsum(0) - counts)[groups]
