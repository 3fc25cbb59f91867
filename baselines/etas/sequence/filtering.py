"""The posterior of each sequence at every moment, by importance sampling.

Particles are weighted by the likelihood of the sequence so far. When few of them carry the weight,
new ones are drawn around those few and weighted by the same likelihood from its start, so errors do
not build up. The draws are fixed quasi-random points, so the posterior depends on the events alone.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from baselines.etas.sequence.likelihood import Onset, Particles, SequenceLikelihood
from baselines.etas.sequence.priors import LikelihoodSample, SequencePrior
from baselines.etas.sequence.process import GRID, MagnitudeLimits, Parameters
from npp.data.catalog import Catalog
from npp.numerics.arrays import Floats, Ints, n_in_common
from npp.process.mainshocks import mainshock_rows

# Particles are renewed once the effective ones are fewer than this share, at most so many times.
_ENOUGH, _MOST_RENEWALS = 0.1, 5
# A proposal is this much wider than the particles it is fitted to, which covers skewed tails.
_WIDENING = 1.2
# The weights are examined each time the number of intervals has grown by an eighth. A block
# between two examinations holds at least and at most so many intervals.
_SHORTEST_BLOCK, _LONGEST_BLOCK = 12, 64
# A forecast's tails need more particles than the rates do.
_FORECAST_PARTICLES = 4096


@cache
def _normals(size: int) -> Floats:
    points = stats.qmc.Sobol(len(Parameters._fields), rng=0).random_base2(int(np.log2(size)))
    return special.ndtri(points)


def _effective_share(log_weights: Floats) -> float:
    """Give the effective sample size, as a share of the particles."""
    return float(1 / (len(log_weights) * (special.softmax(log_weights) ** 2).sum()))


class Posterior(NamedTuple):
    """These are weighted particles, given a sequence's first `n_intervals`."""

    particles: Particles
    log_weights: Floats
    n_intervals: int


class CurrentPosterior(NamedTuple):
    """This is the posterior of the running sequence at one moment, from which a forecast starts.

    Attributes:
        mainshock, age: The mainshock's magnitude, and the days since it.
        values, weights: The `Parameters` of each particle, and its probability.
        levels: Each particle's triggered rate by exponential, [particles, rates].
    """

    mainshock: float
    age: float
    values: Floats
    weights: Floats
    levels: Floats

    def moments(self) -> pd.DataFrame:
        """Give the `mean` and `sd` of each parameter."""
        mean = self.weights @ self.values
        sd = np.sqrt(self.weights @ (self.values - mean) ** 2)
        return pd.DataFrame([mean, sd], ["mean", "sd"], Parameters._fields)


class SequenceFilter:
    """This follows the posterior of one sequence, with `size` particles.

    `seed` rotates the quasi-random points. If they were the same in every sequence, their errors
    would add up where priors are learned.
    """

    def __init__(
        self, likelihood: SequenceLikelihood, prior: SequencePrior, size: int, seed: int = 0
    ):
        self.likelihood, self.prior, self.size = likelihood, prior, size
        rng = np.random.default_rng(seed)
        self._rotation = stats.ortho_group.rvs(len(prior.mean), random_state=rng)

    def _at_onset(self, values: Floats, log_weights: Floats) -> Posterior:
        particles = Particles.of(values, self.likelihood.onset, self.likelihood.limits)
        return Posterior(particles, log_weights, 0)

    def blocks(self, last: int) -> Iterator[tuple[Posterior, range]]:
        """Yield blocks of intervals through the `last`, each with the posterior at its start."""
        values = self.prior.mean + self.prior.sd * (_normals(self.size) @ self._rotation)
        posterior, earliest = self._at_onset(values, np.zeros(self.size)), 0
        while True:
            first = posterior.n_intervals
            stop = first + min(max(first // 8, _SHORTEST_BLOCK), _LONGEST_BLOCK)
            yield posterior, range(first, min(stop, last + 1))
            if stop > last:
                return
            posterior = self._updated(posterior, stop)
            if stop >= earliest and _effective_share(posterior.log_weights) < _ENOUGH:
                # A renewal reads the sequence again, so only spacing them keeps the cost linear.
                posterior, earliest = self._renewed(posterior), stop + stop // 8

    def _updated(self, posterior: Posterior, stop: int) -> Posterior:
        particles, log_weights, first = posterior
        further = self.likelihood.log_likelihood(particles, first, stop)
        return Posterior(particles, log_weights + further, stop)

    def _renewed(self, posterior: Posterior) -> Posterior:
        for _ in range(_MOST_RENEWALS):
            if _effective_share(posterior.log_weights) < _ENOUGH:
                posterior = self._redrawn(posterior, self.size)
        return posterior

    def _redrawn(self, posterior: Posterior, size: int) -> Posterior:
        """Move the posterior to new particles, from a Gaussian that is fitted to the old ones."""
        log_weights, values = posterior.log_weights, posterior.particles.values
        while _effective_share(log_weights) < _ENOUGH / 2:  # too few to show a covariance
            log_weights = 0.8 * log_weights
        weights, normals = special.softmax(log_weights), _normals(size) @ self._rotation
        root = np.linalg.cholesky(np.cov(values.T, aweights=weights))
        values = weights @ values + _WIDENING * normals @ root.T
        log_weights = self.prior.log_density(values) + (normals**2).sum(1) / 2
        return self._updated(self._at_onset(values, log_weights), posterior.n_intervals)

    def before(self, interval: int) -> Posterior:
        """Give the posterior at the start of this interval."""
        *_, (posterior, _) = self.blocks(interval)
        return self._renewed(self._updated(posterior, interval))

    def at(self, time: float) -> CurrentPosterior:
        """Give the posterior at this time, on enough particles for a forecast."""
        likelihood, size = self.likelihood, max(_FORECAST_PARTICLES, self.size)
        onset, (intervals, waits) = likelihood.onset, likelihood.locate(np.array([time]))
        particles, log_weights, _ = self._redrawn(self.before(intervals[0]), size)
        _, area = likelihood.true_rates(particles, intervals, waits)
        (expected,) = area * likelihood.reliable_shares(particles, intervals)
        weights = special.softmax(log_weights - expected)
        levels = likelihood.triggered(particles, intervals, waits)
        age = time - onset.time
        return CurrentPosterior(onset.magnitude, age, particles.values, weights, levels)


class CatalogFilter:
    """This follows a catalog's sequences. The first is the time from `origin` to any mainshock.

    A sequence hands its posterior mean rate on to the next, so they are followed in order.

    Attributes:
        rows: The rows of the mainshocks in `events`.
    """

    def __init__(
        self,
        events: Catalog,
        origin: float,
        limits: MagnitudeLimits,
        prior: SequencePrior,
        size: int,
    ) -> None:
        self.events, self.limits, self.prior, self.size = events, limits, prior, size
        self.rows = mainshock_rows(events.times, events.magnitudes, limits.m_mainshock)
        self._onsets = [Onset(origin, -np.inf, np.zeros(len(GRID.rates)))]

    def reuse(self, other: "CatalogFilter") -> None:
        """Take over another filter's work, for as long as its events are the same."""
        mine, theirs = ((f.limits, f.size, id(f.prior), f._onsets[0].time) for f in (self, other))
        if mine == theirs:
            columns = ([f.events.times, f.events.magnitudes] for f in (self, other))
            n_same = np.searchsorted(self.rows, n_in_common(*columns))
            self._onsets = other._onsets[: 1 + n_same]

    def sequence_at(self, times: Floats) -> Ints:
        """Number the sequence of each time. A mainshock is scored in the sequence that it ends."""
        return np.searchsorted(self.events.times[self.rows], times)

    def sequence(self, index: int) -> SequenceFilter:
        """Give the filter of one sequence."""
        while len(self._onsets) <= index:
            self.finish(len(self._onsets) - 1)
        rows = slice(*np.concatenate([[0], self.rows + 1, [len(self.events)]])[index : index + 2])
        times, magnitudes = self.events.times[rows], self.events.magnitudes[rows]
        likelihood = SequenceLikelihood(self._onsets[index], times, magnitudes, self.limits)
        return SequenceFilter(likelihood, self.prior, self.size, index)

    def at(self, time: float) -> CurrentPosterior:
        """Give the posterior at a time after the last event."""
        return self.sequence(len(self.rows)).at(time)

    def finish(self, index: int) -> LikelihoodSample:
        """Follow a sequence up to the mainshock that ends it, and open the next."""
        sequence_filter, row = self.sequence(index), self.rows[index]
        likelihood, time = sequence_filter.likelihood, float(self.events.times[row])
        intervals, waits = likelihood.locate(np.array([time]))
        particles, log_weights, _ = sequence_filter.before(intervals[0] + 1)
        if len(self._onsets) == index + 1:
            left = special.softmax(log_weights) @ likelihood.triggered(particles, intervals, waits)
            self._onsets.append(Onset(time, float(self.events.magnitudes[row]), left))
        excess = likelihood.onset.magnitude - self.limits.edge - self.limits.step / 2
        log_weights = log_weights - self.prior.log_density(particles.values)
        return LikelihoodSample(particles.values, log_weights, excess)
