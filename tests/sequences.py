"""Small data sets of sequences, and a slow and obvious Hawkes likelihood."""

from dataclasses import replace

import numpy as np

from baselines import simulate_sequences


def with_marks(sequences, seed=0):
    """A size that depends on the type and on the size before, and which is sometimes missing."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=len(sequences.times))
    sizes = np.exp(sequences.types + 0.5 * noise + 0.4 * np.roll(noise, 1))
    sizes[rng.random(len(sizes)) < 0.05] = np.nan
    return replace(sequences, marks=sizes[:, None], mark_names=["size"])


def marked_sequences(n_sequences=120, seed=0):
    """Of uneven lengths, with some that are empty."""
    sequences = with_marks(simulate_sequences(n_sequences=n_sequences, duration=25.0, seed=seed))
    return sequences.until(25 * np.random.default_rng(seed).random(n_sequences))


def pairwise_log_likelihood(sequences, mu, alpha, beta):
    total = 0.0
    for index in range(len(sequences)):
        one = sequences.subset([index])
        total -= mu.sum() * (one.ends[0] - one.starts[0])
        for time, own, is_scored in zip(one.times, one.types, one.is_scored, strict=True):
            total -= (alpha[:, own] * (1 - np.exp(-beta[:, own] * (one.ends[0] - time)))).sum()
            sources, ages = one.types[one.times < time], time - one.times[one.times < time]
            kernels = alpha[own, sources] * beta[own, sources] * np.exp(-beta[own, sources] * ages)
            total += np.log(mu[own] + kernels.sum()) * is_scored
    return total
