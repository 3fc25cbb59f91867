"""Tests time-rescaled residuals, which are the integrals of a model's rate between events.

Under the true model they are independent and exponential with mean 1.
"""

import numpy as np
import scipy  # which loads its slow module stats only on use

from npp.numerics.arrays import Floats


def uniforms(residuals: Floats) -> Floats:
    """Transform residuals so that they are uniform on [0, 1] under the true model."""
    return -np.expm1(-residuals)


def ks_test(residuals: Floats) -> tuple[float, float]:
    """Give the Kolmogorov-Smirnov distance from the unit exponential, and its p-value."""
    result = scipy.stats.kstest(uniforms(residuals), "uniform")
    return float(result.statistic), float(result.pvalue)


def ks_band(n: int) -> float:
    """Give the distance that `n` residuals of the true model exceed one time in twenty."""
    return float(scipy.stats.kstwo.isf(0.05, n))
