"""Time rescaling: under the true model, the compensator between events is unit exponential."""

import numpy as np
from scipy import stats

from npp.numerics.arrays import Floats


def uniforms(residuals: Floats) -> Floats:
    return -np.expm1(-residuals)


def ks_test(residuals: Floats) -> tuple[float, float]:
    """The Kolmogorov-Smirnov distance from the unit exponential, and its p-value."""
    result = stats.kstest(uniforms(residuals), "uniform")
    return float(result.statistic), float(result.pvalue)


def ks_band(n: int) -> float:
    """The distance that the true model exceeds one time in twenty."""
    return float(stats.kstwo.isf(0.05, n))
