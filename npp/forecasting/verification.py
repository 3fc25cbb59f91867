"""Scores and tests of a sample of counts against the count that was observed."""

import numpy as np

from npp.arrays import Ints

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
QUANTILE_COLUMNS = [f"q{100 * level:g}" for level in LEVELS]


def count_quantiles(counts: Ints) -> dict[str, int]:
    values = np.quantile(counts, LEVELS, method="inverted_cdf")
    return dict(zip(QUANTILE_COLUMNS, map(int, values), strict=True))


def ranked_probability_score(counts: Ints, observed: int) -> float:
    """Σ_k (F(k) − [observed ≤ k])², as E|X − observed| − E|X − X′|/2. Lower is better."""
    ordered, n = np.sort(counts).astype(float), len(counts)
    half_spread = ordered @ (2 * np.arange(n) + 1 - n) / n**2
    return float(np.abs(ordered - observed).mean() - half_spread)


def verify(counts: Ints, observed: int) -> dict[str, float]:
    """With the two quantiles of CSEP's number test, P(N ≥ observed) and P(N ≤ observed)."""
    return {
        "observed": observed,
        "rps": ranked_probability_score(counts, observed),
        "delta_1": float((counts >= observed).mean()),
        "delta_2": float((counts <= observed).mean()),
    }
