"""Defines `read_covariates`, which turns a table into series that hold from row to row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from npp.data.axis import TimeAxis
from npp.data.catalog import Catalog
from npp.data.covariates import Covariates
from npp.data.source import Source
from npp.errors import require, require_positive
from npp.io.reading.columns import Column
from npp.io.reading.formats.delimited import NO_HEADER
from npp.io.reading.formats.recognition import read_table
from npp.io.reading.table import Table
from npp.io.reading.times import series
from npp.io.reading.times.bad_rows import read_readable_times
from npp.io.reading.times.reader import TimeReader, Times
from npp.io.reading.values import covariate_columns, gaps
from npp.numerics.arrays import Bools, Floats, Ints

# The options of `read_catalog` that stand for the fields of a `TimeReader`.
_TIME_OPTIONS = {"column": "time_column", "unit": "time_unit", "zone": "timezone"}
_TIME_OPTIONS |= {name: name for name in ("day_first", "year_first", "year")}


def read_covariates(
    path: Any,
    *,
    columns: Column | Sequence[Column] | None = None,
    time_column: Column | Sequence[Column] | None = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    year_first: bool = False,
    year: int | None = None,
    encoding: str | None = None,
    max_step: float | None = None,
    schedule: bool = False,
    catalog: Catalog | None = None,
    catalog_options: Mapping[str, Any] | None = None,
) -> Covariates:
    """Read known series, such as flow, from a file or a DataFrame. Its `source` says what was done.

    A value holds from its row to the next, and the last for one usual step. Missing values and
    holes in the sampling become NaN, which is an error only for a task that needs those times.

    Args:
        path: The file's path, or a DataFrame.
        columns: The series, by name or by number from 1. Default: every column of numbers, except
            times, row numbers, places, ids, errors and what a catalog says of its events.
        time_column, time_unit, timezone, day_first, year_first, year, encoding: As for
            `read_catalog`.
        max_step: The most days between two values across which the first holds. Default: judged
            from the steps around them.
        schedule: Whether the rows list changes, so that no step is a hole and the last row holds
            for ever.
        catalog: The catalog that the series belong to. Numbers without a unit count in its unit.
        catalog_options: The options with which that was read. Its `timezone` and `day_first` hold
            where the file does not say, and in the catalog's own file all its options of time do.
    """
    require_positive(max_step=max_step)
    table = _without_guessed_magnitudes(read_table(path, lambda name: True, encoding), catalog)
    reader = TimeReader(time_column, time_unit, timezone, day_first, year_first, year=year)
    of_events, options = _event_columns(table, catalog), dict(catalog_options or {})
    if of_events is None:
        options["time_unit"] = None if catalog is None else catalog.axis.unit
        table, times, ends = _series_times(table, reader, options, schedule)
        clock = [*times.columns, *series.find_ends(table, list(times.columns))]
        covariate_columns.require_one_series(table, times.days)
    else:
        table, times = _event_times(table, reader, catalog, options)
        clock, ends = list(times.columns), None
    chosen = (
        covariate_columns.find_covariates(table, clock, of_events)
        if columns is None
        else covariate_columns.named_covariates(table, columns)
    )
    rows, counts = _rows(table, times.days, chosen, clock, ends)
    listed = schedule or ends is not None
    holding = _Holding(times.axis, max_step, not listed and of_events is None, listed)
    if of_events is not None:  # a task ends one step of the clock after its last event
        holding.shortest_end = rows.times[-1] + times.resolution
    names = [table.names[column] or str(column + 1) for column in chosen]
    require(
        len(set(names)) == len(names),
        f"{table.name} has two columns of the same name; choose one by its number in columns.",
    )
    edges, values = gaps.on_one_clock(
        [holding.series(rows, index, name) for index, name in enumerate(names)]
    )
    used = {"time": ", ".join(table.names[c] for c in clock), "covariates": ", ".join(names)}
    notes = table.notes + holding.notes
    source = Source(table.name, table.format, table.sha256, used, counts, notes)
    return Covariates(names, edges, values, times.axis, source)


def _is_file_of(catalog: Catalog | None, table: Table) -> bool:
    return catalog is not None and bool(table.sha256) and table.sha256 == catalog.source.sha256


def _without_guessed_magnitudes(table: Table, catalog: Catalog | None) -> Table:
    """Take back the guess that the numbers beside the times of a headerless file are magnitudes."""
    guesses = [note for note in table.notes if note.startswith(NO_HEADER)]
    if not guesses or {*table.names} - {"date", "time"} != {"magnitude"}:
        return table
    if _is_file_of(catalog, table):
        return table
    names = [str(n) if name == "magnitude" else name for n, name in enumerate(table.names, 1)]
    return replace(
        table, names=names, format="text", notes=[n for n in table.notes if n not in guesses]
    )


def _event_columns(table: Table, catalog: Catalog | None) -> list[str] | None:
    """Name the columns that are known to describe events, or give None if the rows are none."""
    used = {} if catalog is None else catalog.source.columns
    if used and {used["magnitude"], *used["time"].split(", ")} <= {*table.names}:
        return list(used.values())
    return [table.names[column] for column in covariate_columns.magnitude_columns(table)] or None


def _event_times(
    table: Table, reader: TimeReader, catalog: Catalog | None, options: Mapping[str, Any]
) -> tuple[Table, Times]:
    """Read the times of a catalog's rows just as `read_catalog` does."""
    unset = [name for name in _TIME_OPTIONS if getattr(reader, name) == getattr(TimeReader, name)]
    inherited = {n: options[_TIME_OPTIONS[n]] for n in unset if _TIME_OPTIONS[n] in options}
    reader = replace(reader, repair=True, **inherited)
    own = _is_file_of(catalog, table)
    # The catalog's reader has already refused, or counted, the bad times of its own file.
    times, kept, _ = read_readable_times(reader, table, reader.find(table), (None, None), own)
    if own and catalog is not None:
        require(
            np.abs(times.days - catalog.times[0]).min() <= catalog.resolution + 1e-9,
            f"The times of {table.name} were read otherwise for its covariates than for its "
            "events. Give read_covariates the same options of time as read_catalog.",
        )
    return table.subset(kept), times


def _series_times(
    table: Table, reader: TimeReader, options: Mapping[str, Any], schedule: bool
) -> tuple[Table, Times, Floats | None]:
    """Read when each row begins, and when it ends if a column says so."""
    used = series.find_series_times(table, reader)
    table = series.with_units_in_names(table, used)
    reader = series.inheriting(reader, table, used, options)
    times = series.read_series_times(table, reader, used)
    for column in series.find_ends(table, used):
        return table, times, series.read_ends(table, reader, column, times)
    return table, times if schedule else series.from_first_of_month(table, times), None


@dataclass(frozen=True)
class _Rows:
    """These are a table's rows in order of time, one for each time.

    Attributes:
        values: [rows, covariates], with NaN where a cell holds no number.
        filled: Marks the cells that hold anything, in those columns and then in the others.
    """

    times: Floats
    values: Floats
    filled: Bools


def _rows(
    table: Table, days: Floats, chosen: list[int], clock: list[int], ends: Floats | None
) -> tuple[_Rows, dict[str, int]]:
    """Sort the rows and merge those of one time. Also counts what that changed."""
    values = np.column_stack([covariate_columns.read_values(table, column) for column in chosen])
    for column, numbers in zip(chosen, values.T, strict=True):
        require(
            not np.isnan(numbers).all(), f"{table.name} has no values in {table.names[column]}."
        )
    others = [cells != "" for c, cells in table.columns.items() if c not in chosen + clock]
    filled, steps = np.column_stack([~np.isnan(values), *others]), np.diff(days)
    counts = {"rows": len(table), "out_of_order": int((steps < 0).sum())}
    order = slice(None, None, -1 if counts["out_of_order"] and (steps <= 0).all() else 1)
    last = pd.DataFrame(values[order]).groupby(days[order]).last()
    rows = _Rows(
        last.index.to_numpy(), last.to_numpy(), pd.DataFrame(filled).groupby(days).any().to_numpy()
    )
    counts["repeated_time"] = len(table) - len(last)
    if counts["repeated_time"]:
        table.notes.append(
            f"Rows that repeat a time: {counts['repeated_time']:,}. The value of the last holds."
        )
    return rows if ends is None else _with_ends(table, rows, days, ends), counts


def _with_ends(table: Table, rows: _Rows, starts: Floats, ends: Floats) -> _Rows:
    """Add a blank row wherever one ends before the next begins."""
    following = np.append(rows.times, np.inf)[np.searchsorted(rows.times, starts, "right")]
    if (overlaps := np.isfinite(ends) & (ends > following + 1e-9)).any():
        raise table.error(overlaps.argmax(), "the row ends after the next has begun")
    pauses = np.setdiff1d(ends[ends < following - 1e-9], rows.times)
    at = np.searchsorted(rows.times, pauses)
    return _Rows(
        np.insert(rows.times, at, pauses),
        np.insert(rows.values, at, np.nan, axis=0),
        np.insert(rows.filled, at, False, axis=0),
    )


@dataclass
class _Holding:
    """This holds the rules for how long a table's values hold, and notes where they mattered.

    Attributes:
        sampled: Whether the rows are samples, so that a long step may be a hole.
        for_ever: Whether the last row has no end.
    """

    axis: TimeAxis
    max_step: float | None
    sampled: bool
    for_ever: bool
    shortest_end: float = -np.inf
    notes: list[str] = field(default_factory=list)
    _judged: dict[bytes, gaps.Steps] = field(default_factory=dict)

    def series(self, rows: _Rows, column: int, name: str) -> tuple[Floats, Floats]:
        """Give a column's times and values, with NaN where a gap begins and at its end."""
        known = rows.filled[:, column]
        missing = gaps.missing_cells(rows.times, rows.filled, column)
        if self.max_step is not None:
            missing &= ~gaps.bridged(rows.times, known, self.max_step)
        times, values = rows.times[known | missing], rows.values[known | missing, column]
        end = np.inf if self.for_ever else gaps.usual_end(times, self.axis.dated)
        holes, starts = self._holes(times, values, name)
        if len(times) > 1 and times[0] - rows.times[0] <= times[1] - times[0]:
            times[0] = rows.times[0]  # its clock merely ticks later than another column's
        times, values = np.insert(times, holes + 1, starts), np.insert(values, holes + 1, np.nan)
        return np.append(times, max(end, self.shortest_end)), np.append(values, np.nan)

    def _holes(self, times: Floats, values: Floats, name: str) -> tuple[Ints, Floats]:
        """Give the rows that a hole follows, and the times at which those holes begin."""
        if not self.sampled and self.max_step is None:
            return np.empty(0, np.int64), np.empty(0)
        if (key := times.tobytes()) not in self._judged:  # most columns share their clock
            self._judged[key] = gaps.judge_steps(times, self.max_step)
        steps = self._judged[key]
        holes = steps.holes & ~gaps.pauses(times, values, steps.holes)
        if (held := steps.long & ~holes).any():
            longest = (np.diff(times) * held).argmax()
            self.notes.append(
                f"Long steps across which {name} was taken to hold: {held.sum():,}, the longest "
                f"from {self.axis.spelled(times[longest])} to "
                f"{self.axis.spelled(times[longest + 1])}."
            )
        return np.flatnonzero(holes), (times[:-1] + steps.reach)[holes]
