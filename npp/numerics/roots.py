"""Finds many one-dimensional roots at once."""

from collections.abc import Callable

import numpy as np

from npp.errors import FitError
from npp.numerics.arrays import Floats, Ints
from npp.numerics.namespaces import like, namespaces

Residual = Callable[[Ints, Floats], tuple[Floats, Floats]]

_TOLERANCE = 1e-5


def solve_rising(residual: Residual, low: Floats, high: Floats, guess: Floats) -> Floats:
    """Find the root in [low, high] of many rising functions, by Newton steps within a bracket.

    `residual(rows, x)` gives the values and derivatives of those rows that are not yet solved.
    """
    xp = namespaces(guess)[0]
    x, low, high = xp.clip(guess, low, high), 1 * low, 1 * high
    rows, last_step = like(np.arange(len(x)), x), xp.full_like(x, np.inf)
    while len(rows):
        here = x[rows]
        value, derivative = residual(rows, here)
        if xp.isnan(value).any():
            raise FitError("A cumulative hazard is not a number, so it cannot be inverted.")
        low[rows] = xp.where(value < 0, here, low[rows])
        high[rows] = xp.where(value < 0, high[rows], here)
        newton = here - value / derivative.clip(min=1e-30)
        trusted = (newton >= low[rows]) & (newton <= high[rows])
        trusted &= abs(newton - here) < 0.8 * last_step[rows]
        following = xp.where(trusted, newton, (low[rows] + high[rows]) / 2)
        last_step[rows], x[rows] = abs(following - here), following
        # A Newton step leaves an error of about the square of its length.
        rows = rows[last_step[rows] > xp.where(trusted, _TOLERANCE**0.5, _TOLERANCE)]
    return x
