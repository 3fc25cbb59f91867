"""Defines `read_records`, which turns a table of dates and their errors into records."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from npp.data.axis import Moment
from npp.data.records import Record, Records
from npp.data.source import Source
from npp.errors import require
from npp.io.reading import columns
from npp.io.reading.columns import NAMES, Column
from npp.io.reading.formats.recognition import read_table
from npp.io.reading.table import Table
from npp.io.reading.times.dating import read_dating
from npp.numerics.arrays import Floats


def read_records(
    path: Any,
    *,
    time_column: Column | Sequence[Column] | None = None,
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
        time_column: One column, or the two that bound each date. Bounds give the errors: a uniform
            one between them, or with `error_law="gaussian"` two standard deviations either way.
        time_unit: Also `ce` for calendar years, and `bp` or `ka` for ages before 1950.
        error_column, error_width: Each event's error, or one for all, in the unit of the times.
        error_law: `uniform`, where an error is the total width, or `gaussian`, where it is one
            standard deviation. Default: Gaussian for a column named as sigma or sd.
        origin: An exact event that precedes the file's first.
        present: Until when no further event has happened. Default for calendar years: this year.
    """
    table = read_table(path, lambda name: True, encoding)
    times, in_years, spans, scale = read_dating(table, time_column, time_unit)
    axis, notes = times.axis, table.notes
    used = {"time": ", ".join(table.names[column] for column in times.columns)}
    if spans is not None and error_column is None and error_width is None:
        law, used["error"] = error_law or "uniform", "between the bounds"
        errors = spans / 4 if law == "gaussian" else spans
    else:
        errors, law = _errors(table, error_column, error_width, error_law, used)
        errors = errors * scale
        notes += ["Errors were taken to be in ka, as the ages are."] * (scale > 1)
    for column in (c for c in table.columns if columns.words(table.names[c]) == ["certain"]):
        if n_uncertain := int((table.columns[column] == "0").sum()):
            notes.append(f"{n_uncertain} events are marked as uncertain, and were kept.")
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
        records,
        axis,
        Source(table.name, table.format, table.sha256, used, counts, [*dict.fromkeys(notes)]),
    )


def _labels(table: Table, name: str | None, used: dict[str, str]) -> Any:
    """Give each row's record. An empty cell, as under a merged one, continues the row above."""
    found = columns.named_or_found(table, name, "record_column", NAMES["record"])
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


def _errors(
    table: Table, name: str | None, width: float | None, law: str | None, used: dict[str, str]
) -> tuple[Floats, str]:
    require(name is None or width is None, "Give error_column or error_width, not both.")
    if width is not None:
        require(width >= 0, f"error_width must be 0 or more, not {width}.")
        return np.full(len(table), float(width)), law or "uniform"
    found = columns.named_or_found(table, name, "error_column", NAMES["sigma"] + NAMES["error"])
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
