"""The rate and the magnitudes of recorded targets, averaged over the posterior of each moment."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.etas.sequence.filtering import History, SequenceFilter
from baselines.etas.sequence.likelihood import Particles
from baselines.etas.sequence.process import recorded_share
from npp.core.model import Rates
from npp.numerics.arrays import Floats, Ints

_QUERIES_AT_ONCE = 128


class _Moments(NamedTuple):
    """Some times within a sequence. Shapes: n times, N particles.

    Attributes:
        quiet: −log P(no trusted event since the piece began), [n].
        rates: Each particle's true rate times its posterior weight, [n, N].
        loads: 10^(Mc − edge), [n, N].
        trusted: The posterior mean rate of trusted events, [n].
    """

    quiet: Floats
    rates: Floats
    loads: Floats
    trusted: Floats


def _moments(
    followed: SequenceFilter, particles: Particles, at_starts: Floats, pieces: Ints, waits: Floats
) -> _Moments:
    """`at_starts` holds the normalised log weights at the start of each time's piece."""
    rate, area = followed.course.true_rates(particles, pieces, waits)
    loads = followed.course.loads(particles, pieces)
    shares = followed.course.trusted_shares(particles, pieces)
    log_weights = at_starts - area * shares
    top = log_weights.max(1, keepdims=True)
    weights = np.exp(log_weights - top)
    total = weights.sum(1, keepdims=True)
    rates = weights / total * rate
    return _Moments(-(top + np.log(total))[:, 0], rates, loads, (rates * shares).sum(1))


class _Block(NamedTuple):
    """A run of pieces.

    Attributes:
        at_starts: The normalised log weights at the start of each, [n, N].
        quiet: −log P(no trusted event) over each that is closed.
    """

    particles: Particles
    pieces: Ints
    at_starts: Floats
    quiet: Floats


def _blocks(followed: SequenceFilter, last: int) -> Iterator[_Block]:
    """Through the piece `last`, which counts as open."""
    for (particles, log_weights, _), pieces in followed.blocks(last):
        closed = np.arange(pieces.start, min(pieces.stop, last))
        quiet, at_ends = followed.course.log_likelihoods(particles, closed)
        totals = np.vstack([log_weights, quiet + at_ends]).cumsum(0)[: len(pieces)]
        at_starts = totals - _log_totals(totals)[:, None]
        wholes = -_log_totals(at_starts[: len(closed)] + quiet)
        yield _Block(particles, np.array(pieces), at_starts, wholes)


def _log_totals(log_weights: Floats) -> Floats:
    top = log_weights.max(1)
    return top + np.log(np.exp(log_weights - top[:, None]).sum(1))


def _queries(pieces: Ints, block: Ints) -> Iterator[slice]:
    first, stop = np.searchsorted(pieces, [block[0], block[-1] + 1])
    return (slice(i, min(i + _QUERIES_AT_ONCE, stop)) for i in range(first, stop, _QUERIES_AT_ONCE))


def _rates_above(moments: _Moments, particles: Particles, excess: Floats | float) -> Floats:
    above = np.exp(-np.reshape(excess, (-1, 1)) * particles.beta)
    return (moments.rates * recorded_share(above, moments.loads)).sum(1)


def _sequence_rates(
    followed: SequenceFilter, times: Floats, excess: float
) -> tuple[Floats, Floats]:
    """The targets' rate at sorted times in one sequence, and its integral from the opening.

    The rate of trusted events is the posterior mean, whose integral is exact. The targets' ratio
    to it is taken at the start of each piece, so that theirs is too.
    """
    pieces, waits = followed.course.locate(times)
    rates, integrals, before = np.empty(len(times)), np.empty(len(times)), 0.0
    for particles, block, at_starts, quiet in _blocks(followed, pieces[-1]):
        opening = _moments(followed, particles, at_starts, block, np.zeros(len(block)))
        shares = _rates_above(opening, particles, excess) / opening.trusted
        totals = before + np.append(0.0, (shares[: len(quiet)] * quiet).cumsum())
        for some in _queries(pieces, block):
            local = pieces[some] - block[0]
            found = _moments(followed, particles, at_starts[local], pieces[some], waits[some])
            rates[some] = shares[local] * found.trusted
            integrals[some] = totals[local] + shares[local] * found.quiet
        before = totals[-1]
    return rates, integrals


def target_rates(history: History, times: Floats, excess: float) -> Rates:
    """For recorded events from `excess` above the lowest edge."""
    indices = history.sequence_at(times)
    rates, integrals, before = np.empty(len(times)), np.empty(len(times)), 0.0
    for index in range(indices[0], indices[-1] + 1):
        mine = slice(*np.searchsorted(indices, [index, index + 1]))
        n, goes_on = mine.stop - mine.start, index < indices[-1]
        end = history.events.times[history.rows[index : index + goes_on]]
        rate, integral = _sequence_rates(history.filter(index), np.append(times[mine], end), excess)
        rates[mine], integrals[mine] = rate[:n], before + integral[:n]
        before += integral[-1]
    return Rates(np.log(rates), np.maximum(np.diff(integrals), 0.0))


def log_rates_above(history: History, times: Floats, excess: Floats) -> Floats:
    """The log rate of recorded events from each excess on, for `excess` of shape [times, any]."""
    indices, found = history.sequence_at(times), np.empty(excess.shape)
    for index in np.unique(indices):
        followed, rows = history.filter(index), np.flatnonzero(indices == index)
        pieces, waits = followed.course.locate(times[rows])
        for particles, block, at_starts, _ in _blocks(followed, pieces[-1]):
            for some in _queries(pieces, block):
                local = pieces[some] - block[0]
                now = _moments(followed, particles, at_starts[local], pieces[some], waits[some])
                for column, values in enumerate(excess[rows[some]].T):
                    found[rows[some], column] = np.log(_rates_above(now, particles, values))
    return found
