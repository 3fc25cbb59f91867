"""Fits a binned Hawkes process with exponential kernels by Monte Carlo EM.

As in Shlomovich et al. (2022), the E-step draws event times that agree with the counts, and the
M-step maximises their exact likelihood. Here the times are drawn by Gibbs sampling, with each
event's parent as a further unknown, whereas that paper weights independent proposals.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from baselines.coarse_grained.hawkes import Hawkes
from baselines.coarse_grained.kernels import SCALE_RANGE
from npp.data.counts import Counts
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled

# The estimate is the mean of the last rounds.
_ROUNDS, _AVERAGED = 30, 12
# The E-step of a round keeps `_SETS` sets of times, each after `_SWEEPS` Gibbs sweeps. The M-step
# evaluates the likelihood about `_EVALUATIONS` times.
_SETS, _SWEEPS, _EVALUATIONS = 2, 2, 12
_BACKGROUND = -1


class _Events(NamedTuple):
    """These are events in order of time, which is measured in bins."""

    times: Floats
    series: Ints


@compiled
def _parents(events: _Events, mu: Floats, alpha: Floats, beta: Floats, uniforms: Floats) -> Ints:
    """Draw the event that triggered each one, or `_BACKGROUND`, given all the times."""
    (times, series), d = events, len(mu)
    parents, sums = np.full(len(times), _BACKGROUND), np.zeros((d, d))
    for n in range(len(times)):
        i, rate = series[n], mu[series[n]]
        for a in range(d):
            for j in range(d):
                sums[a, j] *= math.exp(-beta[a, j] * (times[n] - times[max(n - 1, 0)]))
                rate += (a == i) * alpha[a, j] * beta[a, j] * sums[a, j]
        left, m = uniforms[n] * rate - mu[i], n
        while left > 0 and m > 0:
            m -= 1
            scale = beta[i, series[m]]
            left -= alpha[i, series[m]] * scale * math.exp(-scale * (times[n] - times[m]))
            parents[n] = m
        for a in range(d):
            sums[a, i] += 1
    return parents


@compiled
def _move(events: _Events, parents: Ints, beta: Floats, uniforms: Floats) -> None:
    """Redraw each time in place, given the parents.

    Its density is exponential within its bin, after its parent and before its children.
    """
    times, series = events
    exponents, latest = np.zeros(len(times)), np.floor(times) + 1 - 1e-9
    for n in range(len(times) - 1, -1, -1):  # so that its children have moved already
        parent, earliest = parents[n], np.floor(times[n])
        parent_decay = 0.0 if parent == _BACKGROUND else beta[series[n], series[parent]]
        if parent != _BACKGROUND:
            earliest = max(earliest, times[parent])
        span, exponent = max(latest[n] - earliest, 0.0), exponents[n] - parent_decay
        rise = abs(exponent) * span
        share = uniforms[n] if rise < 1e-9 else -math.log1p(uniforms[n] * math.expm1(-rise)) / rise
        times[n] = earliest + span * (1 - share if exponent > 0 else share)
        if parent != _BACKGROUND:
            exponents[parent] += parent_decay
            latest[parent] = min(latest[parent], times[n])


@compiled
def log_likelihood(
    events: _Events, end: float, mu: Floats, alpha: Floats, beta: Floats
) -> tuple[float, Floats]:
    """Compute the exact log-likelihood of the events until `end`, and its gradient.

    The gradient is in the logarithms of μ, α and β, with shape [1 + 2·series, series].
    """
    (times, series), d = events, len(mu)
    sums, aged, gradient = np.zeros((d, d)), np.zeros((d, d)), np.zeros((1 + 2 * d, d))
    value, counts = 0.0, np.zeros(d)
    for n in range(len(times) + 1):
        gap = (times[n] if n < len(times) else end) - times[max(n - 1, 0)]
        for i in range(d):
            for j in range(d):
                decay = math.exp(-beta[i, j] * gap)
                aged[i, j], sums[i, j] = (aged[i, j] + gap * sums[i, j]) * decay, sums[i, j] * decay
        if n == len(times):
            break
        i, rate = series[n], mu[series[n]]
        for j in range(d):
            rate += alpha[i, j] * beta[i, j] * sums[i, j]
        value += math.log(rate)
        gradient[0, i] += mu[i] / rate
        for j in range(d):
            share = alpha[i, j] * beta[i, j] / rate
            gradient[1 + i, j] += share * sums[i, j]
            gradient[1 + d + i, j] += share * (sums[i, j] - beta[i, j] * aged[i, j])
        for j in range(d):
            sums[j, i] += 1
        counts[i] += 1
    for i in range(d):
        value -= mu[i] * end
        gradient[0, i] -= mu[i] * end
        for j in range(d):
            value -= alpha[i, j] * (counts[j] - sums[i, j])
            gradient[1 + i, j] -= alpha[i, j] * (counts[j] - sums[i, j])
            gradient[1 + d + i, j] -= alpha[i, j] * beta[i, j] * aged[i, j]
    return value, gradient


def _unpack(x: Floats, d: int) -> tuple[Floats, Floats, Floats]:
    values = np.exp(x).reshape(1 + 2 * d, d)
    return values[0], values[1 : 1 + d], values[1 + d :]


def _sorted(times: Floats, series: Ints) -> _Events:
    order = np.argsort(times, kind="stable")
    return _Events(times[order], series[order])


def fit_by_em(counts: Counts, rng: np.random.Generator) -> Hawkes:
    """Estimate a Hawkes process from counts of which none is missing."""
    (n_bins, d), level = counts.values.shape, counts.values.mean(axis=0)
    bins, series = np.divmod(np.arange(n_bins * d).repeat(counts.values.ravel().astype(int)), d)
    events = _sorted(bins + rng.random(len(bins)), series)
    alpha = (0.4 * np.eye(d) + 0.2 / d) * level[:, None] / level
    x = np.log(np.vstack([0.4 * level, alpha, np.ones((d, d))])).ravel()
    bounds = [(-25, 25)] * d + [(-15, 10)] * d**2 + [tuple(np.log(SCALE_RANGE))] * d**2
    found = []
    for _ in range(_ROUNDS):
        kept, (mu, alpha, beta) = [], _unpack(x, d)
        for sweep in range(1, _SETS * _SWEEPS + 1):
            events = _Events(events.times.copy(), events.series)
            first, second = rng.random((2, len(bins)))
            _move(events, _parents(events, mu, alpha, beta, first), beta, second)
            events = _sorted(*events)
            kept += [events] * (sweep % _SWEEPS == 0)

        def loss(x: Floats, kept: list[_Events] = kept) -> tuple[float, Floats]:
            each = [log_likelihood(times, float(n_bins), *_unpack(x, d)) for times in kept]
            scale = -1 / (len(kept) * len(bins))
            return scale * sum(v for v, _ in each), scale * np.sum([s for _, s in each], 0).ravel()

        options = {"maxfun": _EVALUATIONS, "ftol": 1e-12, "gtol": 1e-7}
        x = optimize.minimize(
            loss, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
        found.append(np.exp(x))
    mu, alpha, beta = _unpack(np.log(np.mean(found[-_AVERAGED:], axis=0)), d)
    return Hawkes(mu / counts.width, alpha, beta[None] / counts.width, "exponential")
