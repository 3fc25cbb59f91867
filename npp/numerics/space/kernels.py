"""Sums the rates that earlier events trigger at given times and locations.

Event i adds mark_i · e^(−taper·Δt) · (Δt + c)^−p · (r² + square_i)^(−1−tail) at the lag Δt and
the distance r. Lags are in days and distances in km. The mark is the event's productivity, c and p
are those of Omori's law, `taper` is a rate per day, `square` is the kernel's squared width, and
`tail` is its exponent. In the plane the last factor integrates to π/(tail · square_i^tail).
"""

from typing import NamedTuple

import numpy as np

from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled
from npp.numerics.space.powers import LOG2_E, exp2, log2
from npp.numerics.space.tree_sums import AgeWeights, Queries, n_old, sum_old
from npp.numerics.space.trees import PowerLaws
from npp.numerics.threads import in_chunks

# This many sources stay in the cache while a chunk of queries reads them, and sum well in float32.
_TILE = 1024
# Of a long history, up to about this many recent events are still summed one by one.
_SMALLEST_BLOCK = 4096


class Sources(NamedTuple):
    """These are the triggering events in order of time, in days and km.

    Attributes:
        log_marks: The logarithms of their marks, in base 2.
        squares: The squares of their kernels' widths.
    """

    times: Floats
    x: Floats
    y: Floats
    log_marks: Floats
    squares: Floats

    @classmethod
    def of(cls, times: Floats, locations: Floats, log_marks: Floats, squares: Floats) -> "Sources":
        """Make them from natural logarithms of marks, and locations of shape [events, 2]."""
        x, y = locations.T.copy()
        return cls(times.copy(), x, y, np.float32(LOG2_E * log_marks), np.float32(squares))  # type: ignore[arg-type]


class Decay(NamedTuple):
    """These numbers say how an event's rate falls with time and distance; see the module."""

    c: float
    p: float
    taper: float
    tail: float


@compiled
def _sums(
    sources: Sources, decay: Decay, times: Floats, locations: Floats, starts: Ints, stops: Ints
) -> Floats:
    """Sum the events from each query's start to its stop.

    It takes several short loops, whose steps the processor can overlap, not one long one.
    """
    totals, scratch = np.zeros(len(times)), np.empty((2, _TILE), np.float32)
    lags, logs = scratch[0], scratch[1]
    c, p, taper = np.float32(decay.c), np.float32(decay.p), np.float32(decay.taper * LOG2_E)
    power, begin, end = np.float32(1 + decay.tail), len(sources.times), 0
    for j in range(len(times)):
        begin, end = min(begin, starts[j]), max(end, stops[j])
    for tile in range(begin // _TILE * _TILE, end, _TILE):
        for j in range(len(times)):
            first = max(starts[j], tile)
            n = min(stops[j], tile + _TILE) - first
            if n <= 0:
                continue
            time, x, y = times[j], locations[j, 0], locations[j, 1]
            source_times, xs, ys = sources.times[first:], sources.x[first:], sources.y[first:]
            log_marks, squares = sources.log_marks[first:], sources.squares[first:]
            for i in range(n):
                lags[i], logs[i] = time - source_times[i], (x - xs[i]) ** 2 + (y - ys[i]) ** 2
            for i in range(n):
                logs[i] = log_marks[i] - power * log2(logs[i] + squares[i])
            for i in range(n):
                logs[i] -= p * log2(lags[i] + c) + taper * lags[i]
            total = np.float32(0)
            for i in range(n):
                total += exp2(logs[i])
            totals[j] += total
    return totals


def triggered_rates(
    sources: Sources,
    decay: Decay,
    times: Floats,
    locations: Floats,
    background: Floats | float = 0.0,
) -> Floats:
    """Sum over all strictly earlier events at each time and location.

    A short history is summed to about 1e-5 of the result. In a long one the older events go
    through `tree_sums`. The error is then about 1e-4 of the result plus the `background`, and
    about 1e-3 where old and distant events make up all of that.

    Args:
        background: The rate to which each sum will be added. It is not part of the result, and
            only saves work where it is the larger part.
    """
    times, locations = np.array(times, float), np.array(locations, float, order="C")
    counts, decay = np.searchsorted(sources.times, times), Decay(*map(float, decay))
    old = n_old(counts, _SMALLEST_BLOCK)

    def some(j: slice) -> Floats:
        return _sums(sources, decay, times[j], locations[j], old[j], counts[j])

    recent = np.concatenate(in_chunks(some, len(times), 256))
    kernels, queries = PowerLaws(*sources, power=1 + decay.tail), Queries.of(times, locations)
    by_age = AgeWeights.omori(decay.c, decay.p, decay.taper)
    return recent + sum_old(kernels, by_age, queries, recent + background, _SMALLEST_BLOCK)


def pairwise_rates(sources: Sources, decay: Decay, times: Floats, locations: Floats) -> Floats:
    """Compute the whole sum of `triggered_rates`, slowly and plainly in float64."""
    totals = np.zeros(len(times))
    for j, (time, (x, y)) in enumerate(zip(times, locations, strict=True)):
        earlier = sources.times < time
        source_times, xs, ys, log_marks, squares = (np.float64(v[earlier]) for v in sources)
        lags = time - source_times
        in_time = np.exp(-decay.taper * lags) * (lags + decay.c) ** -decay.p
        in_space = ((x - xs) ** 2 + (y - ys) ** 2 + squares) ** (-1 - decay.tail)
        totals[j] = np.sum(2**log_marks * in_time * in_space)
    return totals


def draw_offsets(squares: Floats, tail: Floats | float, rng: np.random.Generator) -> Floats:
    """Draw an offset [kernels, 2] from each kernel, with P(R > r) = (1 + r²/square)^−tail."""
    far_beyond_any_map = 60.0
    exponents = np.minimum(rng.exponential(size=len(squares)) / tail, far_beyond_any_map)
    radii, angles = np.sqrt(squares * np.expm1(exponents)), rng.uniform(0, 2 * np.pi, len(squares))
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
