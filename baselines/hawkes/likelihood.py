"""Computes the Hawkes log-likelihood and its gradient, in time proportional to events × types."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from npp.data.sequences import Sequences
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.threads import threaded_map

# The sequences are summed in so many parts on any machine, so that all round alike.
_PARTS = 4


class Observed(NamedTuple):
    """These are sequences to fit to. Events before a window's start are history only.

    Attributes:
        offsets: The row of each sequence's first event, and then the number of events.
        times, types, is_scored: These describe each event.
        starts, ends: The window of each sequence.
    """

    offsets: Ints
    times: Floats
    types: Ints
    is_scored: Bools
    starts: Floats
    ends: Floats

    @classmethod
    def of(cls, coded: Sequences) -> "Observed":
        """Take encoded sequences, without their events of unseen types."""
        kept = coded.types < len(coded.type_names)
        offsets = np.append(0, np.cumsum(kept))[coded.offsets]
        events = coded.times[kept], coded.types[kept], coded.is_scored[kept]
        return cls(offsets, *events, coded.starts, coded.ends)

    @property
    def exposure(self) -> float:
        """This is the total length of the windows."""
        return float((self.ends - self.starts).sum())


class Gradient(NamedTuple):
    """This is a log-likelihood with its derivatives in μ, α and β."""

    value: float
    mu: Floats
    alpha: Floats
    beta: Floats


@inner
def _advance(sums: Floats, k: int, j: int, time: float, beta: float) -> None:
    """Bring a pair's Σ exp(−β·age), its Σ age·exp(−β·age) and the time of both up to `time`."""
    if sums[k, j, 0] > 0:
        gap = time - sums[k, j, 2]
        decay = np.exp(-beta * gap) if beta * gap < 60 else 0.0
        sums[k, j, 1] = (sums[k, j, 1] + gap * sums[k, j, 0]) * decay
        sums[k, j, 0] *= decay
    sums[k, j, 2] = time


@compiled
def _sum_over(
    data: Observed, part: tuple[int, int], mu: Floats, alpha: Floats, beta: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """Sum the terms of a range of sequences, but for the background's integral.

    An event needs the pairs by which its type is excited, and changes those that it excites. So
    only 2K of the K² sums are touched.
    """
    n = len(mu)
    value, by_mu, by_alpha, by_beta = 0.0, np.zeros(n), np.zeros((n, n)), np.zeros((n, n))
    sums = np.zeros((n, n, 3))
    for sequence in range(part[0], part[1]):
        rows = range(data.offsets[sequence], data.offsets[sequence + 1])
        for row in rows:
            time, own = data.times[row], data.types[row]
            if data.is_scored[row]:
                rate = mu[own]
                for j in range(n):
                    _advance(sums, own, j, time, beta[own, j])
                    rate += alpha[own, j] * beta[own, j] * sums[own, j, 0]
                value += np.log(rate)
                by_mu[own] += 1 / rate
                for j in range(n):
                    decayed, aged = sums[own, j, 0] / rate, sums[own, j, 1] / rate
                    by_alpha[own, j] += beta[own, j] * decayed
                    by_beta[own, j] += alpha[own, j] * (decayed - beta[own, j] * aged)
            young, old = max(data.starts[sequence] - time, 0.0), data.ends[sequence] - time
            for k in range(n):
                _advance(sums, k, own, time, beta[k, own])
                sums[k, own, 0] += 1
                at_start = np.exp(-beta[k, own] * young) if young > 0 else 1.0
                at_end = np.exp(-beta[k, own] * old) if beta[k, own] * old < 60 else 0.0
                value -= alpha[k, own] * (at_start - at_end)
                by_alpha[k, own] -= at_start - at_end
                by_beta[k, own] -= alpha[k, own] * (old * at_end - young * at_start)
        for row in rows:
            for k in range(n):
                sums[k, data.types[row], 0] = sums[k, data.types[row], 1] = 0.0
    return value, by_mu, by_alpha, by_beta


class Likelihood:
    """This is the log-likelihood of times and types, as a function of μ, α and β."""

    def __init__(self, data: Observed) -> None:
        self.data = data
        cuts = np.searchsorted(data.offsets, np.linspace(0, len(data.times), _PARTS + 1)).tolist()
        self.parts = [(first, last) for first, last in pairwise(cuts) if first < last]

    def __call__(self, mu: Floats, alpha: Floats, beta: Floats) -> Gradient:
        beta = np.broadcast_to(beta, alpha.shape).copy()
        each = threaded_map(lambda part: _sum_over(self.data, part, mu, alpha, beta), self.parts)
        value, by_mu, by_alpha, by_beta = map(sum, zip(*each, strict=True))
        exposure = self.data.exposure
        return Gradient(value - mu.sum() * exposure, by_mu - exposure, by_alpha, by_beta)  # type: ignore[arg-type]
