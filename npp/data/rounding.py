"""Finds the grid to which a file's numbers were rounded, and spreads the times that it has tied."""

from collections.abc import Iterable

import numpy as np

from npp.data.dates import SECONDS_PER_DAY
from npp.numerics.arrays import Floats, Ints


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


def common_step(differences: Floats) -> float:
    """Find the largest step of which these positive numbers are all multiples, or give 0.

    It need not be a round number: seconds that are written in hours have the step 1/3600.
    """
    values = np.unique(differences)
    for divisor in range(1, 61) if len(values) else ():
        step = values[0] / divisor
        # The step's own rounding error grows with the multiple, so larger ones join by stages.
        for most in divisor * 10.0 ** np.arange(1, 10):
            some = values[: np.searchsorted(values, most * step)]
            multiples = np.rint(some / step)
            step = float(some @ multiples / (multiples @ multiples))
            if np.abs(some / step - multiples).max() > 0.02:
                break
        else:
            return step
    return 0.0


def step_of_most(differences: Floats) -> float:
    """Find the largest step of which 95% of these positive numbers are multiples, or give 0.

    A few values that were imputed or typed in thus leave the others their grid.
    """
    if len(differences) == 0:
        return 0.0
    some = np.sort(differences)[:: 1 + len(differences) // 2000]
    candidates = np.quantile(some, [0.01, 0.1, 0.5], method="lower")[:, None] / np.arange(1, 61)
    for step in np.unique(candidates)[::-1]:
        multiples = np.maximum(np.rint(some / step), 1)
        if (np.abs(some / step - multiples) < 1e-3).mean() >= 0.95:
            return float(step)
    return 0.0


def ties_are_common(n_tied: int, n_events: int) -> bool:
    """Tell whether so many events share a time that the step is not small beside their gaps."""
    return n_tied >= max(10, 0.01 * n_events)


def spread_ties(
    times: Floats,
    resolution: float,
    rng: np.random.Generator,
    owners: Ints | None = None,
    everywhere: bool | None = None,
) -> Floats:
    """Spread events that share a time uniformly over the step to which times were rounded.

    Where ties are common, every event is moved so, or a flexible model would learn that inter-event
    times are whole steps.

    Args:
        owners: The sequence of each event, in rising order, where there are several.
        everywhere: Whether to move every event. Default: if ties are common.
    """
    owners = np.zeros(len(times), np.int64) if owners is None else owners
    repeats = (np.diff(times) == 0) & (np.diff(owners) == 0)
    if everywhere is None:
        everywhere = ties_are_common(int(repeats.sum()), len(times))
    tied = np.flatnonzero(np.append(repeats, False) | np.insert(repeats, 0, False) | everywhere)
    lasts = np.flatnonzero(np.append(~repeats, True))
    gaps = np.append(np.where(np.diff(owners) == 0, np.diff(times), np.inf), np.inf)
    room = np.minimum(resolution, gaps[lasts[np.searchsorted(lasts, tied)]])
    spread = times.copy()
    spread[tied] += room * rng.random(len(tied))
    spread = spread[np.lexsort((spread, owners))]
    # A millisecond of a date holds only some thousand floats, so two draws can fall on one.
    while len(still_tied := np.flatnonzero((np.diff(spread) <= 0) & (np.diff(owners) == 0))):
        spread[still_tied + 1] = np.nextafter(spread[still_tied], np.inf)
    return spread
