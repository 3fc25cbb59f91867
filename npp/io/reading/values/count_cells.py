"""Finds the counts, their times and their series in a long or a wide table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npp.data.axis import TimeAxis
from npp.data.dates import BadValue, parse_dates
from npp.errors import InputError, require
from npp.io.reading import columns
from npp.io.reading.columns import NAMES
from npp.io.reading.formats.layout import kind_of
from npp.io.reading.table import Table
from npp.io.reading.times.finding import column_kind
from npp.io.reading.times.reader import Times
from npp.io.reading.values.derived_counts import derived_columns, named_as_average
from npp.numerics.arrays import Floats, Ints

_NOT_COUNTS = [
    *NAMES["year"],
    *NAMES["month"],
    *NAMES["day"],
    *NAMES["phase"],
    *NAMES["week"],
    "id",
    "",
]
_NOT_COUNTS += [
    *NAMES["latitude"],
    *NAMES["longitude"],
    "rowname",
    "index",
    "no",
    "unnamed0",
    "x",
    "population",
    "quarter",
    "state",
]


@dataclass(frozen=True)
class Cells:
    """This holds every count of a table, with its time, its series and the row it came from."""

    days: Floats
    series: Ints
    values: Floats
    rows: Ints
    names: list[str]
    axis: TimeAxis
    used: dict[str, str]
    phases: Floats | None = None


def _series_column(table: Table, name: str | None, taken: Sequence[int]) -> int | None:
    if name is not None:
        return columns.named(table, name, "series_column")
    return next((c for c in columns.find(table, NAMES["series"]) if c not in taken), None)


def _naming_columns(table: Table, times: Times, names: str | Sequence[str] | None) -> list[int]:
    """Find the columns that tell apart the rows of one time, or one that names the only series."""
    if names is not None:
        return [
            columns.named(table, n, "series_column")
            for n in ([names] if isinstance(names, str) else names)
        ]
    usual = [c for c in columns.find(table, NAMES["series"]) if c not in times.columns]
    texts = [c for c in table.columns if c not in times.columns and column_kind(table, c) == "text"]
    keys = pd.DataFrame({"time": times.days})
    chosen: list[int] = []
    for column in dict.fromkeys(usual + texts):
        more = keys.assign(**{str(column): table.distinct(column)[0]})
        # A remark or an id also tells rows apart, but a series has more than one row.
        repeats = more.iloc[:, -1].duplicated(keep=False).all()
        if more.duplicated().sum() < keys.duplicated().sum() and (repeats or column in usual):
            keys, chosen = more, [*chosen, column]
    named = [c for c in usual if column_kind(table, c) == "text" and table.sample(c)[0] != "X"]
    return chosen or named[:1]


def by_date_columns(
    table: Table, dates: list[int], series_column: str | None, day_first: bool | None
) -> Cells:
    """Read a table with a column for each date.

    Rows with the same name, as a country's regions have, are summed.
    """
    label = _series_column(table, series_column, dates)
    label = min(set(table.columns) - set(dates), default=None) if label is None else label
    labels = np.full(len(table), "count") if label is None else table.columns[label].astype(object)
    codes, names = pd.factorize(labels)
    totals = np.zeros((len(names), len(dates)))
    np.add.at(totals, codes, np.transpose([table.whole_numbers(column) for column in dates]))
    try:
        days, _ = parse_dates(np.array([table.names[column] for column in dates]), day_first)
    except BadValue as bad:
        raise InputError(f"{table.name}: the column {table.names[dates[bad.row]]} {bad}.") from None
    series, bins = np.indices(totals.shape).reshape(2, -1)
    used = {"time": "the header", "count": "one for each date"}
    used |= {} if label is None else {"series": table.names[label]}
    first_rows = np.unique(codes, return_index=True)[1]
    return Cells(
        days[bins], series, totals.ravel(), first_rows[series], list(names), TimeAxis(), used
    )


def _is_a_rate(table: Table, column: int) -> bool:
    sample = table.sample(column)
    return sum(bool(re.search(r"\.(?!\d{3}$)\d*[1-9]", cell)) for cell in sample) > len(sample) / 2


def _without_derived(
    table: Table, counted: list[int], days: Floats, series: Ints, asked: Sequence[str]
) -> list[int]:
    """Leave out, with a note, the averages and totals of other columns, unless `asked` for."""
    if len(counted) < 2:
        return counted
    order = np.lexsort((days, series))
    values = np.transpose([table.numbers(column, lambda text: np.nan) for column in counted])
    found = derived_columns(values[order], series[order])
    names = [table.names[column] for column in counted]
    left_out = [
        name
        for name, derived in zip(names, found, strict=True)
        if (derived or named_as_average(name)) and name not in asked
    ]
    if len(left_out) in (0, len(counted)):
        return counted
    table.notes.append(
        f"Columns left out as averages or running totals of others: {', '.join(left_out)}; "
        "count_column=… names the columns to read."
    )
    return [column for column in counted if table.names[column] not in left_out]


def by_rows(
    table: Table,
    times: Times,
    count_column: str | Sequence[str] | None,
    series_column: str | Sequence[str] | None,
    asked: Sequence[str],
) -> Cells:
    """Read a table with a row for each time. `asked` are the series that the user wants."""
    labels, codes = _naming_columns(table, times, series_column), np.zeros(len(table), np.int64)
    if labels:
        cells = zip(*(table.columns[column].tolist() for column in labels), strict=True)
        codes, found = pd.factorize(np.array(list(map(" ".join, cells)), object))
    if count_column is not None:
        given = [count_column] if isinstance(count_column, str) else count_column
        counted = [columns.named(table, name, "count_column") for name in given]
    else:
        free = [c for c in table.columns if c not in (*times.columns, *labels)]
        numeric = [c for c in free if "number" in map(kind_of, table.sample(c))]
        counted = [c for c in numeric if columns.normalise(table.names[c]) not in _NOT_COUNTS]
        counted = [c for c in counted if columns.normalise(table.names[c]) == "count"] or counted
        counted = [c for c in counted if not _is_a_rate(table, c)] or counted
        counted = _without_derived(table, counted, times.days, codes, asked)
    if not counted:
        raise columns.missing(table, "count", "count_column=NAME")
    names = [table.names[column] for column in counted]
    used = {"time": ", ".join(table.names[c] for c in times.columns), "count": ", ".join(names)}
    if labels:
        require(
            len(counted) == 1,
            f"{table.name} has several count columns ({used['count']}); choose with "
            "count_column=NAME.",
        )
        names, used["series"] = list(found), ", ".join(table.names[column] for column in labels)
    which, rows = np.indices((len(counted), len(table))).reshape(2, -1)
    values = np.concatenate([table.whole_numbers(column) for column in counted])
    phases = None
    for column in columns.find(table, NAMES["phase"])[:1]:
        phases, used["phase"] = table.numbers(column)[rows], table.names[column]
    return Cells(
        times.days[rows], which + codes[rows], values, rows, names, times.axis, used, phases
    )
