"""Scores and tests a sample of simulated counts against the count that was observed.

A censored count is a lower bound. Each figure is computed from the counts as they are; where the
true counts could change it, `max_…` or `min_…` says how far.
"""

import numpy as np
import pandas as pd

from npp.numerics.arrays import Bools, Floats, Ints

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
QUANTILE_COLUMNS = [f"q{100 * level:g}" for level in LEVELS]
# For speed, `chance_in_share` groups the counts in steps of this much in their logarithm.
_LOG_STEP = 0.05


def _quantiles(counts: Ints | Floats) -> Floats:
    return np.quantile(counts, LEVELS, method="inverted_cdf")


def count_quantiles(counts: Ints) -> dict[str, int]:
    """Give the quantiles at `LEVELS`, by the names of their columns."""
    return dict(zip(QUANTILE_COLUMNS, map(int, _quantiles(counts)), strict=True))


def describe_counts(counts: Ints, censored: Bools) -> dict[str, float]:
    """Give the mean, which any censoring makes a lower bound, and the quantiles with bounds."""
    most = _quantiles(np.where(censored, np.inf, counts)).tolist()
    bounds = {f"max_{name}": value for name, value in zip(QUANTILE_COLUMNS, most, strict=True)}
    return {"mean": float(counts.mean())} | count_quantiles(counts) | bounds


def chance_of_any(counts: Ints, censored: Bools) -> tuple[float, float]:
    """Give the share of catalogs with an event, and the share that have one or were censored."""
    return float((counts > 0).mean()), float(((counts > 0) | censored).mean())


def chance_in_share(shares: Floats, counts: Ints) -> Floats:
    """Give 1 − E[(1 − share)^count], the chance of an event in each of some parts of the area."""
    some = counts[counts > 0]
    groups = np.unique(np.log(some) // _LOG_STEP, return_inverse=True)[1]
    sizes = np.bincount(groups)
    typical = np.bincount(groups, some) / sizes
    return -np.expm1(np.outer(np.log1p(-shares.clip(max=1 - 1e-15)), typical)) @ sizes / len(counts)


def ranked_probability_score(counts: Ints | Floats, observed: float) -> float:
    """Compute Σ_k (F(k) − [observed ≤ k])², where F is the distribution function of the counts.

    Lower is better. It equals E|X − observed| − E|X − X′|/2 for two independent counts X and X′.
    """
    ordered, n = np.sort(counts).astype(float), len(counts)
    half_spread = ordered @ (2 * np.arange(n) + 1 - n) / n**2
    return float(np.abs(ordered - observed).mean() - half_spread)


def log_crps(counts: Ints, observed: int) -> float:
    """Compute the continuous ranked probability score of ln(1 + count). Lower is better.

    It judges a forecast by its factor from the truth, so no one busy period decides a mean.
    """
    return ranked_probability_score(np.log1p(counts), float(np.log1p(observed)))


def randomised_quantile(counts: Ints, observed: int, rng: np.random.Generator) -> float:
    """Draw between P(N < observed) and P(N ≤ observed). Under a true forecast it is uniform."""
    return float((counts < observed).mean() + rng.random() * (counts == observed).mean())


def verify(counts: Ints, observed: int, censored: Bools | None = None) -> dict[str, float]:
    """Give the ranked probability score, the `log_crps`, and the quantiles of CSEP's number test.

    These are `delta_1` = P(N ≥ observed) and `delta_2` = P(N ≤ observed) for a simulated count N.
    With any censoring the scores have no upper bound.
    """
    censored = np.zeros(len(counts), bool) if censored is None else censored
    most_favourable = np.where(censored, np.maximum(counts, observed), counts)
    return {
        "observed": observed,
        "rps": ranked_probability_score(counts, observed),
        "log_crps": log_crps(counts, observed),
        "delta_1": float((counts >= observed).mean()),
        "delta_2": float((counts <= observed).mean()),
        "min_rps": ranked_probability_score(most_favourable, observed),
        "min_log_crps": log_crps(most_favourable, observed),
        "max_delta_1": float((most_favourable >= observed).mean()),
        "min_delta_2": float(((counts <= observed) & ~censored).mean()),
    }


def summarise_counts(rows: pd.DataFrame) -> dict[str, float]:
    """Sum up forecasts that have the columns of `describe_counts` and of `verify`."""
    return {
        "rps": rows.rps.mean(),
        "log_crps": rows.log_crps.mean(),
        "coverage_50": rows.observed.between(rows["q25"], rows["q75"]).mean(),
        "coverage_95": rows.observed.between(rows["q2.5"], rows["q97.5"]).mean(),
        "too_low": int((rows.delta_1 < 0.025).sum()),
        "too_high": int((rows.delta_2 < 0.025).sum()),
        "n_censored": int(rows.n_censored.sum()),
        "min_rps": rows.min_rps.mean(),
        "min_log_crps": rows.min_log_crps.mean(),
        **_coverage_bounds(rows, "50", "q25", "q75"),
        **_coverage_bounds(rows, "95", "q2.5", "q97.5"),
        "min_too_low": int((rows.max_delta_1 < 0.025).sum()),
        "max_too_high": int((rows.min_delta_2 < 0.025).sum()),
    }


def _coverage_bounds(rows: pd.DataFrame, name: str, low: str, high: str) -> dict[str, float]:
    return {
        f"min_coverage_{name}": rows.observed.between(rows[f"max_{low}"], rows[high]).mean(),
        f"max_coverage_{name}": rows.observed.between(rows[low], rows[f"max_{high}"]).mean(),
    }
