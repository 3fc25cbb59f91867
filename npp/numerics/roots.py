"""Finds many one-dimensional roots at once, and draws waiting times by that."""

from collections.abc import Callable

import numpy as np

from npp.errors import FitError
from npp.numerics.arrays import Bools, Floats, Ints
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


def draw_waits(
    hazards: Callable[[Ints, Floats], tuple[Floats, Floats]],
    quiet: Floats,
    longest: Floats,
    rng: np.random.Generator,
) -> tuple[Bools, Floats]:
    """Find which rows have an event within the `longest` wait, and draw their waiting times.

    An event comes where the cumulative hazard reaches a draw from the unit exponential law.

    Args:
        hazards: Gives the cumulative hazards and the rates of some rows, at a wait for each.
        quiet: How long each row is known to have had no event.
    """
    everyone, goal = np.arange(len(quiet)), rng.exponential(size=len(quiet))
    if quiet.any():
        goal += hazards(everyone, quiet)[0]
    at_longest = hazards(everyone, longest)[0]
    happens = goal < at_longest
    chosen, goal = everyone[happens], goal[happens]

    # Against log τ, the logarithm of a cumulative hazard is close to a straight line.
    def residual(rows: Ints, log_wait: Floats) -> tuple[Floats, Floats]:
        waits = np.exp(log_wait)
        cumulative, rate = hazards(chosen[rows], waits)
        total = np.maximum(cumulative, 1e-300)
        # A hazard that has rounded to 0 would look infinitely steep, and end the search there.
        return np.log(total / goal[rows]), np.where(cumulative > 0, rate * waits / total, 0.0)

    low, high = np.log(np.maximum(quiet[happens], 1e-20)), np.log(longest[happens])
    guess = high + np.log(goal / at_longest[happens])
    return happens, np.exp(solve_rising(residual, low, high, guess))
