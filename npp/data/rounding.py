"""Finds the grid to which a file's numbers were rounded."""

from collections.abc import Iterable

import numpy as np

from npp.data.dates import SECONDS_PER_DAY
from npp.numerics.arrays import Floats


def coarsest_step(values: Floats, steps: Iterable[float], tolerance: float) -> float:
    """Find the first of `steps` of which every value is a multiple, or give 0 for none."""

    def on_grid(sample: Floats, step: float) -> bool:
        return bool((np.abs(sample - np.rint(sample / step) * step) <= tolerance).all())

    return next((s for s in steps if on_grid(values[:1000], s) and on_grid(values, s)), 0.0)


def clock_resolution(days: Floats) -> float:
    """Detect the resolution of dated times, in days."""
    steps = np.array([SECONDS_PER_DAY, 3600, 60, 1, 0.1, 0.01, 1e-3, 1e-4]) / SECONDS_PER_DAY
    tolerance = max(2 * np.spacing(np.abs(days).max(initial=1.0)), 1e-7 / SECONDS_PER_DAY)
    return float(coarsest_step(days, steps, tolerance)) or 1e-5 / SECONDS_PER_DAY


def decimal_resolution(numbers: Floats) -> float:
    """Detect the last decimal place that these numbers use, or else give the limit of float64."""
    tolerance = 4 * float(np.spacing(np.abs(numbers).max(initial=1.0)))
    steps = [10.0**-digits for digits in range(13) if 10.0**-digits > 100 * tolerance]
    return coarsest_step(numbers, steps, tolerance) or 100 * tolerance
