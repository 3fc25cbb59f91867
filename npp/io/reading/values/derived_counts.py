"""Recognises running totals and moving averages, which tables give beside counts or instead."""

import re

import numpy as np
import pandas as pd

from npp.numerics.arrays import Bools, Floats, Ints

_AVERAGE = re.compile(
    r"avg|averag|(?<![a-z])(mean|[sem]?ma_?\d+)(?![a-z])|\d_?d?ma$|rolling|moving|smooth|mittel|"
    r"moyenne|promedio|m[eé]dia.?m[oó]|gemiddeld|средн|平均"
)
_WINDOWS = (*range(2, 15), 21, 28, 30)
# Columns are compared in pairs, so only so many of them, and of their rows.
_MOST_COLUMNS, _MOST_ROWS, _FEWEST_ROWS = 30, 200, 8
# Sparse counts agree by chance, but hardly with odds of e to this power against it.
_EVIDENCE = 16


def named_as_average(name: str) -> bool:
    return bool(_AVERAGE.search(name.lower()))


def derived_columns(values: Floats, series: Ints) -> Bools:
    """Tell which columns are a moving average, a moving sum or the running total of another.

    Args:
        values: Shape [rows, columns], with the rows of each of `series` together and in order.
    """
    derived = np.zeros(values.shape[1], bool)
    if not 1 < values.shape[1] <= _MOST_COLUMNS:
        return derived
    busiest = np.bincount(series, np.nansum(values, axis=1)).argmax()
    values = values[series == busiest]
    start = max(0, int(np.nansum(values, axis=1).argmax()) - _MOST_ROWS // 2)
    values = values[start : start + _MOST_ROWS] if len(values) > _MOST_ROWS else values
    totals = np.vstack([np.zeros(values.shape[1]), np.nancumsum(values, axis=0)])
    derived |= _reproduced(np.diff(values, axis=0), values[1:])
    for window in (window for window in _WINDOWS if window < len(values)):
        sums = totals[window:] - totals[:-window]
        # The window ends at its row, is centred on it, or ends before it.
        for first in {window - 1, (window - 1) // 2, window // 2, window}:
            targets = values[first : first + len(sums)]
            for computed in (sums, sums / window):
                derived |= _reproduced(targets, computed[: len(targets)])
    return derived


def _reproduced(targets: Floats, computed: Floats) -> Bools:
    """Tell which targets equal another column of `computed`, but for rounding and a few rows."""
    if len(targets) < _FEWEST_ROWS:
        return np.zeros(targets.shape[1], bool)
    targets = np.nan_to_num(targets)
    # The log of one over the chance that an unrelated column gives each count.
    tied = np.transpose([np.bincount(codes)[codes] for codes, _ in map(pd.factorize, targets.T)])
    surprises = np.log(len(targets) / tied)
    errors, found = targets[:, :, None] - computed[:, None, :], np.zeros(targets.shape[1], bool)
    for equal in (np.abs(errors) <= 0.5, (errors > -1) & (errors <= 0)):  # rounded, or cut off
        evidence = np.where(equal, surprises[:, :, None], -np.log(len(targets))).sum(axis=0)
        np.fill_diagonal(evidence, 0)
        found |= ((evidence > _EVIDENCE) & (equal.mean(axis=0) >= 0.8)).any(axis=1)
    return found


def cautions(values: Floats, names: list[str], may_be_totals: bool) -> list[str]:
    """Write notes on the series, the columns of `values`, that do not look like counts."""
    totals, averages = [], []
    for name, column in zip(names, values.T, strict=True):
        known = column[~np.isnan(column)]
        steps = np.diff(known)
        n_rises, n_falls = (steps > 0).sum(), (steps < 0).sum()
        if n_rises >= max(4 * n_falls, 2 if len(known) > 10 and not n_falls else 5):
            totals += [name] * may_be_totals
        # The squared step between two Poisson counts is on average twice their mean.
        elif named_as_average(name) or (n_falls >= 5 and (steps**2).mean() < known.mean() / 3):
            averages.append(name)
    notes = {
        "hardly ever fall. If they are running totals, set cumulative=true": totals,
        "look like moving averages, whose scores flatter every model. Use the raw counts": averages,
    }
    return [f"The counts of {', '.join(who[:8])} {text}." for text, who in notes.items() if who]
