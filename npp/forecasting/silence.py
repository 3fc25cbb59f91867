"""Warns of a quiet period before a forecast that is too unlikely to be chance."""

import numpy as np
from scipy import special

from npp.data.axis import TimeAxis
from npp.data.catalog import Catalog
from npp.numerics.arrays import Floats

# A quiet period may hold a few stray events, so it may begin at any of this many last events.
_LAST_EVENTS = 20
# It holds at most this share of the expected events, and has at most this probability.
_MOST_SHARE, _MOST_CHANCE = 0.25, 1e-4
# A file is stale if its last wait is this many times the longest of so many events before it.
_STALE_RATIO, _USUAL_EVENTS, _FEWEST_EVENTS = 2.0, 1000, 50


def last_times(events: Catalog, now: float, earliest: float = -np.inf) -> Floats:
    """Give the times of the last events and then `now`, as `quiescence_warnings` needs them.

    A model need have no rate before its fitted period, so `earliest` stands for any earlier times.
    """
    times, earliest = events.times[events.times < now][-_LAST_EVENTS:], min(earliest, now)
    first = [earliest] if (times < earliest).any() else []
    return np.concatenate([first, times[times >= earliest], [now]])


def quiescence_warnings(
    times: Floats, expected: Floats, axis: TimeAxis, magnitude: float, model: str
) -> list[str]:
    """Warn if the model expected far more events than have come lately.

    In time that is rescaled by the model's compensator, events are a Poisson process of rate 1.

    Args:
        times: The result of `last_times`, for the events at or above `magnitude`.
        expected: The integral of the model's rate over each interval between those times.
    """
    since_each, n_since = np.cumsum(expected[::-1]), np.arange(len(expected))
    chances = np.where(n_since <= _MOST_SHARE * since_each, special.pdtr(n_since, since_each), 1.0)
    if chances.min(initial=1.0) > _MOST_CHANCE:
        return []
    n_came = int(chances.argmin())
    since = times[-2 - n_came]
    return [
        f"It has been too quiet for {model}: since {axis.spelled(since)} it expected about "
        f"{since_each[n_came]:,.0f} events of M{magnitude:g}+, and {n_came or 'none'} came. Either "
        "the file is not up to date, or the activity has ended, as a swarm does. If it has "
        "ended, the numbers may be too high."
    ]


def stale_file_warnings(times: Floats, now: float, axis: TimeAxis) -> list[str]:
    """Warn if a file's events, of any size or location, stop long before the present."""
    waits = np.diff(np.append(times[-_USUAL_EVENTS:], now))
    if len(waits) < _FEWEST_EVENTS or waits[-1] <= _STALE_RATIO * waits[:-1].max():
        return []
    days = f"{waits[-1]:,.0f}" if waits[-1] >= 10 else f"{waits[-1]:.2g}"
    return [
        f"The file has no event in the {days} days since {axis.spelled(times[-1])}, far "
        "longer than any pause before. Is it up to date? The forecast takes that time for quiet."
    ]
