"""Infers the years of dates that are written without one."""

import numpy as np

from npp.data.dates import BadValue
from npp.io.reading import columns
from npp.io.reading.columns import NAMES
from npp.io.reading.table import Table
from npp.numerics.arrays import Floats

# In days. Rows may be this far out of order without beginning another year.
_DISORDER, _YEAR = 31, 366


def missing_years(table: Table, first_year: int | None, day_of_year: Floats) -> Floats:
    """Take each row's year from a column of years, or else count on from the earliest row's."""
    for column in columns.find(table, NAMES["year"])[:1]:
        return with_century(table, table.numbers(column))
    if first_year is None:
        raise BadValue(
            0, "has no year; give that of the earliest date with year=YYYY, or data.year in a run"
        )
    years = first_year + _new_years_passed(day_of_year)
    if years.max() > first_year:
        table.notes.append(
            f"The dates have no year, and were taken to run from {first_year} into "
            f"{years.max():.0f}."
        )
    return years


def with_century(table: Table, years: Floats) -> Floats:
    """Give two-digit years their century, so that they lie between 1950 and 2049."""
    if not (years.min() >= 0 and years.max() < 100):
        return years
    table.notes.append("Two-digit years were taken to lie between 1950 and 2049.")
    return years + np.where(years < 50, 2000, 1900)


def _new_years_passed(day_of_year: Floats) -> Floats:
    """Count the turns of the year before each row, in a table of any order."""
    steps = np.nan_to_num(np.diff(day_of_year, prepend=day_of_year[0]))
    newest_first = np.sign(steps[np.abs(steps) < _YEAR / 2]).sum() < 0
    steps = -steps if newest_first else steps
    turns = steps < -_DISORDER
    # A late row of December may follow the first of January, and the year then turns once only.
    returns = (steps > _YEAR - _DISORDER) & (turns.cumsum() > 0)
    if turns.sum() - returns.sum() <= max(1, np.count_nonzero(steps) / 10):
        passed = (turns * 1.0 - returns).cumsum() * (-1 if newest_first else 1)
        if turns.sum() < 1 or (steps[turns] < -_YEAR / 2).all() or _in_order(steps[~turns]):
            return passed - passed.min()
    # Rows in no order lie in one year, unless they gather around its turn.
    days = np.unique(day_of_year)
    gaps = np.diff(days)
    return 1.0 * (day_of_year <= days[gaps.argmax()]) * (gaps.max() > _YEAR / 2)


def _in_order(steps: Floats) -> bool:
    return bool((steps < 0).sum() <= np.count_nonzero(steps) / 10)
