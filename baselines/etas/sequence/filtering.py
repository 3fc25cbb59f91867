"""The posterior of each sequence at every moment, by importance sampling.

Particles are weighted by the likelihood of the sequence so far. When few of them carry the weight,
new ones are drawn around those few and weighted by the same likelihood from its start, so errors do
not build up. The draws are fixed quasi-random points: the posterior depends on the events alone.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from baselines.etas.sequence.likelihood import Course, Opening, Particles
from baselines.etas.sequence.priors import Evidence, SequencePrior
from baselines.etas.sequence.process import GRID, Parameters, Rules, mainshock_rows
from npp.data.catalog import Catalog
from npp.numerics.arrays import Floats, Ints

# Particles are renewed once the effective ones are fewer than this share.
_ENOUGH = 0.1
# A proposal is this much wider than the particles it is fitted to, which covers skewed tails.
_WIDENING = 1.2
_MOST_RENEWALS = 5
# The weights are examined after each eighth more pieces, within these bounds.
_SHORTEST_BLOCK, _LONGEST_BLOCK = 12, 64


@cache
def _normals(size: int) -> Floats:
    points = stats.qmc.Sobol(len(Parameters._fields), rng=0).random_base2(int(np.log2(size)))
    return special.ndtri(points)


def effective_share(log_weights: Floats) -> float:
    return float(1 / (len(log_weights) * (special.softmax(log_weights) ** 2).sum()))


class Posterior(NamedTuple):
    """Weighted particles, given the pieces before `piece`."""

    particles: Particles
    log_weights: Floats
    piece: int


class SequenceFilter:
    """Follows one sequence.

    Args:
        number: Turns the points its own way. Were they the same in every sequence, their errors
            would add up where priors are learned.
    """

    def __init__(self, course: Course, prior: SequencePrior, size: int, number: int = 0) -> None:
        self.course, self.prior, self.size = course, prior, size
        self._turn = stats.ortho_group.rvs(
            len(prior.mean), random_state=np.random.default_rng(number)
        )

    def _particles(self, values: Floats) -> Particles:
        return Particles.of(values, self.course.opening, self.course.rules)

    def blocks(self, last_piece: int) -> Iterator[tuple[Posterior, range]]:
        """Runs of pieces through `last_piece`, each with the posterior at its start."""
        values = self.prior.mean + self.prior.sd * (_normals(self.size) @ self._turn)
        posterior, earliest = Posterior(self._particles(values), np.zeros(self.size), 0), 0
        while True:
            first = posterior.piece
            stop = first + min(max(first // 8, _SHORTEST_BLOCK), _LONGEST_BLOCK)
            yield posterior, range(first, min(stop, last_piece + 1))
            if stop > last_piece:
                return
            posterior = self._advanced(posterior, stop)
            if stop >= earliest and effective_share(posterior.log_weights) < _ENOUGH:
                # A renewal reads the sequence again, so only spacing them keeps the cost linear.
                posterior, earliest = self._renewed(posterior), stop + stop // 8

    def _advanced(self, posterior: Posterior, piece: int) -> Posterior:
        news = self.course.log_likelihood(posterior.particles, posterior.piece, piece)
        return Posterior(posterior.particles, posterior.log_weights + news, piece)

    def _renewed(self, posterior: Posterior) -> Posterior:
        for _ in range(_MOST_RENEWALS):
            if effective_share(posterior.log_weights) >= _ENOUGH:
                break
            posterior = self.redrawn(posterior, self.size)
        return posterior

    def redrawn(self, posterior: Posterior, size: int) -> Posterior:
        """The same posterior on new particles, from a Gaussian that is fitted to the old."""
        log_weights, values = posterior.log_weights, posterior.particles.values
        while effective_share(log_weights) < _ENOUGH / 2:  # too few to show a covariance
            log_weights = 0.8 * log_weights
        weights, normals = special.softmax(log_weights), _normals(size) @ self._turn
        root = np.linalg.cholesky(np.cov(values.T, aweights=weights))
        values = weights @ values + _WIDENING * normals @ root.T
        log_weights = self.prior.log_density(values) + (normals**2).sum(1) / 2
        return self._advanced(Posterior(self._particles(values), log_weights, 0), posterior.piece)

    def before(self, piece: int) -> Posterior:
        *_, (posterior, _) = self.blocks(piece)
        return self._renewed(self._advanced(posterior, piece))


class History:
    """A catalog as its sequences. The first is the stretch before any mainshock.

    A sequence hands its posterior mean rate on to the next, so they are followed in order. `known`
    spares that work for as long as its events are the same.
    """

    def __init__(
        self,
        events: Catalog,
        origin: float,
        rules: Rules,
        prior: SequencePrior,
        size: int,
        known: "History | None" = None,
    ) -> None:
        self.events, self.rules, self.prior, self.size = events, rules, prior, size
        self.rows = mainshock_rows(events.times, events.magnitudes, rules)
        self._openings = [Opening(origin, -np.inf, np.zeros(len(GRID.rates)))]
        alike = known is not None and (known.rules, known.size) == (rules, size)
        if known and alike and known.prior is prior and known._openings[0].time == origin:
            n_same = np.searchsorted(self.rows, _n_in_common(events, known.events))
            self._openings = known._openings[: 1 + n_same]

    def __len__(self) -> int:
        return len(self.rows) + 1

    def sequence_at(self, times: Floats) -> Ints:
        """A mainshock's own time still belongs to the sequence before it."""
        return np.searchsorted(self.events.times[self.rows], times)

    def filter(self, index: int) -> SequenceFilter:
        while len(self._openings) <= index:
            self.finish(len(self._openings) - 1)
        bounds = np.concatenate([[0], self.rows + 1, [len(self.events)]])
        rows = slice(bounds[index], bounds[index + 1])
        times, magnitudes = self.events.times[rows], self.events.magnitudes[rows]
        course = Course(self._openings[index], times, magnitudes, self.rules)
        return SequenceFilter(course, self.prior, self.size, index)

    def finish(self, index: int) -> Evidence:
        """Follow a sequence up to the mainshock that ends it, and open the next."""
        followed, row = self.filter(index), self.rows[index]
        (piece,), (wait,) = followed.course.locate(self.events.times[row : row + 1])
        particles, log_weights, _ = followed.before(piece + 1)
        if len(self._openings) == index + 1:
            left = special.softmax(log_weights) @ followed.course.triggered(particles, piece, wait)
            time, magnitude = self.events.times[row], self.events.magnitudes[row]
            self._openings.append(Opening(float(time), float(magnitude), left))
        size = followed.course.opening.magnitude - self.rules.edge - self.rules.step / 2
        log_weights = log_weights - self.prior.log_density(particles.values)
        return Evidence(particles.values, log_weights, size)


def _n_in_common(one: Catalog, other: Catalog) -> int:
    n = min(len(one), len(other))
    differs = (one.times[:n] != other.times[:n]) | (one.magnitudes[:n] != other.magnitudes[:n])
    return int(np.append(differs, True).argmax())
