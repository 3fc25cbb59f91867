"""`read_records`: from a table of dates and their errors to records."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from npp.arrays import Floats
from npp.data.axis import Moment, TimeAxis
from npp.data.reading import columns
from npp.data.reading.columns import NAMES
from npp.data.reading.formats import read_table
from npp.data.reading.table import Table
from npp.data.reading.times import TimeReader, Times
from npp.data.records import Record, Records
from npp.data.source import Source
from npp.errors import InputError, require


def read_records(
    path: Any,
    *,
    time_column: str | None = None,
    record_column: str | None = None,
    error_column: str | None = None,
    error_width: float | None = None,
    error_law: str | None = None,
    origin: Moment | None = None,
    present: Moment | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
) -> Records:
    """Read one or more records from a file or a DataFrame, keeping the order of their events.

    Args:
        error_column, error_width: Each event's error, or one for all, in the unit of the times.
        error_law: `uniform`, where an error is the total width, or `gaussian`, where it is one
            standard deviation. Default: Gaussian for a column named as sigma or sd.
        origin: An exact event that precedes the file's first.
        present: Until when no further event has happened. Default for calendar years: this year.
    """
    table = read_table(path, lambda name: True, encoding)
    times, in_years = _times(table, time_column, time_unit)
    axis, notes = times.axis, table.notes
    used = {"time": ", ".join(table.names[column] for column in times.columns)}
    errors, law = _errors(table, error_column, error_width, error_law, used)
    if "ka" in columns.words(used["time"]):
        errors = errors * 1000
        notes.append("Errors were taken to be in ka, as the ages are.")
    if present is None and in_years:
        present = datetime.date.today().year
        notes.append(
            f"No later event is taken to have happened until {present}; present=… sets the year."
        )
    now = None if present is None else axis.to_days(present, "present")
    codes, names = pd.factorize(_labels(table, record_column, used))
    known = [
        c for c in columns.find(table, ["truetime"]) if c not in times.columns and not axis.dated
    ]
    records, n_reversed = {}, 0
    for code, name in enumerate(names):
        rows = np.flatnonzero(codes == code)
        if (np.diff(times.days[rows]) < 0).sum() > len(rows) / 2:
            rows = rows[::-1]
            notes.append(f"{name} is listed newest first, and was turned round.")
        n_reversed += int((np.diff(times.days[rows]) <= 0).sum())
        if now is not None and now < times.days[rows[-1]]:
            raise table.error(rows[-1], f"the event lies after the present, {present}")
        first = [] if origin is None else [axis.to_days(origin, "origin")]
        truth = (
            np.append(first, table.numbers(known[0])[rows] * axis.days_per_unit) if known else None
        )
        widths = np.append([0] * len(first), errors[rows] * axis.days_per_unit)
        records[str(name)] = Record(np.append(first, times.days[rows]), widths, law, now, truth)
    counts = {"rows": len(table), "not_after_the_previous": n_reversed}
    return Records(
        records, axis, Source(table.name, table.format, table.sha256, used, counts, notes)
    )


def _named_or_found(table: Table, name: str | None, option: str, usual: list[str]) -> list[int]:
    return [columns.named(table, name, option)] if name else columns.find(table, usual)


def _labels(table: Table, name: str | None, used: dict[str, str]) -> Any:
    """Each row's record. An empty cell, as under a merged one, continues the row above."""
    found = _named_or_found(table, name, "record_column", NAMES["record"])
    labels = (
        pd.DataFrame({c: table.columns[c].astype(object) for c in found})
        .replace("", None)
        .ffill()
        .fillna("")
    )
    labels = labels[
        [c for c in found if name or labels[c].duplicated().any()]
    ]  # not events' own names
    if labels.empty:
        return np.full(len(table), table.name)
    used["record"] = ", ".join(table.names[column] for column in labels)
    return labels.agg(" ".join, axis=1).to_numpy()


_YEARS = re.compile(r"year|yrs?\b|\bages?\b|\b(ce|ad|bce?|ka)\b|bp\b")


def _times(table: Table, name: str | None, unit: str | None) -> tuple[Times, bool]:
    """The times, and whether they are calendar years, which are negative before the common era."""
    titles = {column: " ".join(columns.words(table.names[column])) for column in table.columns}
    found = _named_or_found(table, name, "time_column", NAMES["dating"])
    found = found or [
        c for c, title in titles.items() if _YEARS.search(title) and not _is_error(table, c)
    ]
    if not found or (name is None and columns.find(table, NAMES["month"])):
        return TimeReader(None, unit).read(table), False
    column, title = found[0], titles[found[0]]
    if unit not in (None, "years") or not _YEARS.search(title):
        return TimeReader(unit=unit).read(table, [column]), unit == "years"
    years, axis = table.whole_numbers(column, ",' "), TimeAxis("years")
    if np.isnan(years).any():
        raise table.error(
            np.isnan(years).argmax(), f"the year in column {table.names[column]} is missing"
        )
    if re.search(r"bp\b|\bka\b", title):
        table.notes.append("Years before present were counted back from 1950.")
        years = 1950 - years * (1000 if "ka" in title.split() else 1)
    elif re.search(r"bce?\b", title) and not re.search(r"\b(ce|ad)\b", title):
        years = -years
    elif re.search(r"\bages?\b", title) and not re.search(r"\b(ce|ad)\b", title):
        raise InputError(
            f"Does {table.names[column]} count back from 1950? Put BP in its name if so, and "
            "CE if it holds calendar years."
        )
    return Times(years * axis.days_per_unit, axis, axis.days_per_unit, (column,)), True


def _is_error(table: Table, column: int) -> bool:
    return columns.normalise(table.names[column]) in NAMES["sigma"] + NAMES["error"]


def _errors(
    table: Table, name: str | None, width: float | None, law: str | None, used: dict[str, str]
) -> tuple[Floats, str]:
    require(name is None or width is None, "Give error_column or error_width, not both.")
    if width is not None:
        require(width >= 0, f"error_width must be 0 or more, not {width}.")
        return np.full(len(table), float(width)), law or "uniform"
    found = _named_or_found(table, name, "error_column", NAMES["sigma"] + NAMES["error"])
    if not found:
        raise columns.missing(table, "error", "error_column=NAME, or give error_width=NUMBER")
    used["error"], errors = table.names[found[0]], table.numbers(found[0])
    if re.search(r"2 ?(σ|sigma|sd)", used["error"], re.IGNORECASE):
        errors, law = errors / 2, law or "gaussian"
    if (bad := ~(errors >= 0)).any():
        raise table.error(
            bad.argmax(), f"the error in column {used['error']} must be 0 (exact) or more"
        )
    plain = columns.normalise(used["error"])
    law = law or (
        "gaussian" if plain in NAMES["sigma"] else "uniform" if plain == "width" else None
    )
    require(
        law,
        f"Is column {used['error']} a standard deviation or a total width? Set "
        "error_law=gaussian or error_law=uniform.",
    )
    return errors, str(law)
