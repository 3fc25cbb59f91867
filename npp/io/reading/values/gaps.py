"""Decides for how long each value of a sampled series holds, and so where the series has gaps."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from npp.numerics.arrays import Bools, Floats

_NEIGHBOURS = 50
# A hole is this many times as long as the steps around it. With fewer steps than the second number,
# a file may as well list the changes of a schedule.
_REGULAR, _UNEVEN = (3.5, 12), (8.0, 30)
# Chance makes long steps of every length, so a hole must also stand apart from the next longest,
# unless it is too long for any doubt.
_APART, _BEYOND_DOUBT = 2.5, 100.0
# A logger's hiccup is below both this share of the series and these days, which leave room for the
# hour that clocks repeat in autumn.
_HICCUP_SHARE, _HICCUP_DAYS = 1e-3, 1.5 / 24
# A logger that writes zeros for this many rows and days does not pause when nothing flows.
_IDLE_ROWS, _IDLE_DAYS = 1000, 1.0


class Steps(NamedTuple):
    """This describes the steps between the rows of a series.

    Attributes:
        holes: Marks the steps in which rows are missing.
        long: Marks those, and any others that are far longer than the steps around them.
        reach: The days for which the value before a hole holds.
    """

    holes: Bools
    long: Bools
    reach: Floats


def judge_steps(times: Floats, max_step: float | None) -> Steps:
    """Find the holes: the steps over `max_step`, or else those that the sampling cannot explain."""
    steps = np.diff(times)
    if max_step is not None:
        holes = steps > max_step * (1 + 1e-6)
        return Steps(holes, holes, np.full(len(steps), max_step))
    none = np.zeros(len(steps), bool)
    if len(steps) < _REGULAR[1] or steps.max() < _REGULAR[0] * steps.min():
        return Steps(none, none, steps)
    before, after = _usual_before(steps), _usual_before(steps[::-1])[::-1]
    # Where the sampling changes, the slower side counts.
    ratios = steps / np.max([before, after, _steady_nearby(steps)], axis=0)
    factor, fewest = _REGULAR if np.median(ratios) > 0.8 else _UNEVEN
    if len(steps) < fewest:
        return Steps(none, none, steps)
    long = ratios > factor
    # A lone first or last row says how things stood long before the log, or will stand after it.
    ratios[[0, -1]] = 1
    ordered = np.sort(ratios)
    apart = (ordered[1:] > factor) & (ordered[1:] > _APART * ordered[:-1])
    hiccup = min(_HICCUP_SHARE * (times[-1] - times[0]), _HICCUP_DAYS)
    holes = (ratios >= ordered[1:][apart].min(initial=_BEYOND_DOUBT)) & (steps > hiccup)
    return Steps(holes, long, before)


def _usual_before(steps: Floats) -> Floats:
    """Give for each step the 90th percentile of those just before it, and 0 for the first."""
    usual = pd.Series(steps).rolling(_NEIGHBOURS, min_periods=1).quantile(0.9).to_numpy()
    return np.append(0.0, usual[:-1])


def _steady_nearby(steps: Floats) -> Floats:
    """Give the longest step at or beside each that comes twice in a row, as slow sampling does."""
    alike = np.pad(np.isclose(steps[1:], steps[:-1], rtol=0.1, atol=0), 1)
    steady = np.pad(steps * (alike[1:] | alike[:-1]), 1)
    return np.max([steady[:-2], steady[1:-1], steady[2:]], axis=0)


def pauses(times: Floats, values: Floats, holes: Bools) -> Bools:
    """Mark the holes in which the logger rested: those with 0 on both sides, if that is its way."""
    idle = (values[:-1] == 0) & (values[1:] == 0)
    stretch, logged = np.cumsum(~idle), idle & ~holes
    n_rows, days = (np.bincount(stretch, logged * each) for each in (1, np.diff(times)))
    return holes & idle & ~((n_rows > _IDLE_ROWS) & (days > _IDLE_DAYS))[stretch]


def usual_end(times: Floats, dated: bool) -> float:
    """Give the time one usual step after the last row, by the calendar if rows begin months."""
    if len(times) == 1:
        return np.inf
    last = times[-10:]
    # Rounding takes the midnights of any time zone to their dates.
    dates = np.rint(last).astype(np.int64).astype("M8[D]")
    months = dates.astype("M8[M]")
    if dated and (dates == months).all() and np.diff(last).min() > 27:
        following = months[-1] + int(np.median(np.diff(months).astype(np.int64)))
        return float(last[-1] + (following.astype("M8[D]") - dates[-1]).astype(np.int64))
    return float(last[-1] + np.median(np.diff(last)))


def missing_cells(times: Floats, filled: Bools, column: int) -> Bools:
    """Mark the blanks of a column that lack a value, unlike those in the rows of another clock.

    Another column has its own clock if this one is blank again and again, in a third of its rows.

    Args:
        filled: Marks the cells that hold anything, [rows, columns].
    """
    blank = ~filled[:, column]
    n_stretches = int(blank[0] + (blank[1:] & ~blank[:-1]).sum())
    own_clock = 3 * filled[blank].sum(axis=0) >= np.maximum(filled.sum(axis=0), 1)
    if n_stretches < 2 or not own_clock.any():
        return blank
    # A row that is blank throughout belongs to the other clock if it lies between this one's ticks.
    step = float(np.median(np.diff(times[~blank]).tolist() or [0]))
    return blank & ~filled[:, own_clock].any(axis=1) & ~bridged(times, ~blank, 1.5 * step)


def bridged(times: Floats, known: Bools, max_step: float) -> Bools:
    """Mark the rows between two known values that lie at most `max_step` apart."""
    around = np.concatenate([[-np.inf], times[known], [np.inf]])
    return np.diff(around)[known.cumsum()] <= max_step * (1 + 1e-6)


def on_one_clock(series: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Join series of (times, values), each of which ends with NaN, into edges and rows."""
    edges = np.unique(np.concatenate([times for times, _ in series]))
    # Before a series begins, the index −1 gives its closing NaN.
    rows = np.column_stack([v[np.searchsorted(t, edges, "right") - 1] for t, v in series])
    n_rows = np.flatnonzero(~np.isnan(rows).all(axis=1))[-1] + 1
    return edges[: n_rows + 1], rows[:n_rows]
