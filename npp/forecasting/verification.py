"""Scores and tests of a sample of counts against the count that was observed."""

import numpy as np

from npp.arrays import Ints

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
QUANTILE_COLUMNS = [f"q{100 * level:g}" for level in LEVELS]


def count_quantiles(counts: Ints) -> dict[str, int]:
    values = np.quantile(counts, LEVELS, method="inverted_cdf")
    return dict(zip(QUANTILE_COLUMNS, map(int, values), strict=True))


def ranked_probability_score(counts: Ints, observed: int) -> float:
    """Σ_k (F(k) − [observed ≤ k])²; lower is better."""
    distribution = np.bincount(counts, minlength=observed + 1).cumsum() / len(counts)
    return float(((distribution - (np.arange(len(distribution)) >= observed)) ** 2).sum())


def verify(counts: Ints, observed: int) -> dict[str, float]:
    """With the two quantiles of CSEP's number test, P(N ≥ observed) and P(N ≤ observed)."""
    return {
        "observed": observed,
        "rps": ranked_probability_score(counts, observed),
        "delta_1": float((counts >= observed).mean()),
        "delta_2": float((counts <= observed).mean()),
    }
