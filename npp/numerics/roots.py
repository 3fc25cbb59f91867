"""Many one-dimensional roots at once."""

from collections.abc import Callable

import numpy as np

from npp.arrays import Floats, Ints
from npp.errors import FitError

Residual = Callable[[Ints, Floats], tuple[Floats, Floats]]

_TOLERANCE = 1e-5


def solve_rising(residual: Residual, low: Floats, high: Floats, guess: Floats) -> Floats:
    """The root in [low, high] of many rising functions, by Newton steps that keep a bracket.

    `residual(rows, x)` gives the values and slopes of those rows that are not yet solved.
    """
    x, low, high = np.clip(guess, low, high), low.copy(), high.copy()
    rows, last_step = np.arange(len(x)), np.full(len(x), np.inf)
    while len(rows):
        value, slope = residual(rows, x[rows])
        if np.isnan(value).any():
            raise FitError("A cumulative hazard is not a number, so it cannot be inverted.")
        low[rows], high[rows] = np.where(value < 0, (x[rows], high[rows]), (low[rows], x[rows]))
        newton = x[rows] - value / np.maximum(slope, 1e-30)
        trusted = (newton >= low[rows]) & (newton <= high[rows])
        trusted &= np.abs(newton - x[rows]) < 0.8 * last_step[rows]
        following = np.where(trusted, newton, (low[rows] + high[rows]) / 2)
        last_step[rows], x[rows] = np.abs(following - x[rows]), following
        # A Newton step leaves an error of about the square of its length.
        rows = rows[last_step[rows] > np.where(trusted, np.sqrt(_TOLERANCE), _TOLERANCE)]
    return x
