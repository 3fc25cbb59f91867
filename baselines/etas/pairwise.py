"""ETAS by its definition, summing over all pairs of events: the O(N²) oracle of the fast paths."""

import numpy as np

from baselines.etas.likelihood import Sequence
from npp.numerics.arrays import Floats


def log_intensities(sequence: Sequence, theta: Floats) -> Floats:
    """Compute log λ at each event in the sequence's window."""
    mu, K, alpha, c, p = theta
    times, marks = sequence.times, K * np.exp(alpha * sequence.excess)
    rows = range(sequence.n_history, len(times))
    return np.log([mu + (marks[:i] * (times[i] - times[:i] + c) ** -p).sum() for i in rows])


def value_and_gradient(sequence: Sequence, theta: Floats) -> tuple[float, Floats]:
    """Compute the log-likelihood and its gradient in (μ, K, α, c, p), for p ≠ 1."""
    mu, K, alpha, c, p = theta
    times, excess, (start, end) = sequence.times, sequence.excess, sequence.window
    marks = K * np.exp(alpha * excess)
    value, gradient = 0.0, np.zeros(5)
    for i in range(sequence.n_history, len(times)):
        lag = times[i] - times[:i] + c
        terms = marks[:i] * lag**-p
        intensity = mu + terms.sum()
        value += np.log(intensity)
        factors = [1 / K, excess[:i], -p / lag, -np.log(lag)]
        gradient += np.array([1, *((terms * factor).sum() for factor in factors)]) / intensity
    near, far, q = np.maximum(start - times, 0) + c, end - times + c, 1 - p
    areas = marks * (far**q - near**q) / q
    by_p = areas / q - marks * (far**q * np.log(far) - near**q * np.log(near)) / q
    by_c = marks * (far**-p - near**-p)
    gradient -= [end - start, areas.sum() / K, areas @ excess, by_c.sum(), by_p.sum()]
    return value - mu * (end - start) - areas.sum(), gradient
