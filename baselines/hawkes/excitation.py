"""Holds a Hawkes process's state after an event, from which the law of the next one follows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from baselines.coarse_grained.hawkes import Hawkes
from npp.core.sequences.next_events import Hazards, NextEvents, in_blocks
from npp.data.sequences import Sequences
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled

_WINDOW_ENDS = -1


@dataclass(frozen=True, eq=False)
class Excitation(NextEvents):
    """This is the law of the next event under a Hawkes process.

    Attributes:
        sums: For each pair [k, j], Σ exp(−β_kj·age) over the events of type j, [rows, K, K].
    """

    process: Hawkes
    sums: Floats

    def by_type(self, waits: Floats) -> tuple[Floats, Floats]:
        """Compute each type's cumulative hazard and rate, both [rows, K]."""
        mu, beta, due = self.process.mu, self.process.shape[0], self.sums * self.process.alpha
        exponents = -beta * waits[:, None, None]
        cumulative = mu * waits[:, None] - (due * np.expm1(exponents)).sum(axis=2)
        return cumulative, mu + (due * beta * np.exp(exponents)).sum(axis=2)

    def hazards(self, waits: Floats) -> Hazards:
        cumulative, rates = self.by_type(waits)
        return Hazards(cumulative.sum(axis=1), np.log(rates))

    def on_grid(self, waits: Floats, n_rows: int) -> Hazards:
        mu, beta, due = self.process.mu, self.process.shape[0], self.sums * self.process.alpha
        exponents = -beta * waits[:, None, None]
        triggered = -np.tensordot(np.expm1(exponents), due, ((1, 2), (1, 2)))
        rates = np.einsum("gkj,rkj->grk", beta * np.exp(exponents), due, optimize=True)
        return Hazards(mu.sum() * waits[:, None] + triggered, np.log(mu + rates))

    def take(self, rows: Ints) -> Self:
        return replace(self, sums=self.sums[rows])

    def after(self, waits: Floats, types: Ints, marks: Floats) -> Self:
        sums = self.sums * np.exp(-self.process.shape[0] * waits[:, None, None])
        sums[np.arange(len(types)), :, types] += 1
        return replace(self, sums=sums)


@compiled
def _run_through(sums: Floats, beta: Floats, waits: Floats, endings: Ints) -> Floats:
    """Give the sums as each interval opens, and leave in `sums` those of the next interval."""
    n = len(beta)
    opening = np.empty((len(waits), n, n))
    for row in range(len(waits)):
        for k in range(n):
            for j in range(n):
                opening[row, k, j] = sums[k, j]
                is_gone = endings[row] == _WINDOW_ENDS or sums[k, j] < 1e-200
                sums[k, j] = 0.0 if is_gone else sums[k, j] * np.exp(-beta[k, j] * waits[row])
                sums[k, j] += endings[row] == j
    return opening


def excitations(process: Hawkes, coded: Sequences) -> Iterator[tuple[Ints, Excitation]]:
    """Yield the intervals in order, in blocks. An event of an unseen type excites nothing."""
    beta, sums = process.shape[0], np.zeros(process.alpha.shape)
    endings = np.insert(coded.types, coded.offsets[1:], _WINDOW_ENDS)
    for rows in in_blocks(np.arange(len(endings)), beta.size):
        yield rows, Excitation(process, _run_through(sums, beta, coded.waits[rows], endings[rows]))


def excitation_in(process: Hawkes, coded: Sequences, intervals: Ints) -> Excitation:
    """Give the excitation as each of these sorted intervals opens."""
    parts = []
    for rows, block in excitations(process, coded):
        first, last = np.searchsorted(intervals, [rows[0], rows[-1] + 1])
        parts.append(block.sums[intervals[first:last] - rows[0]])
    return Excitation(process, np.concatenate(parts))
