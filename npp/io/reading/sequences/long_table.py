"""Reads a long table, which has a row for each event of each sequence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from npp.data.axis import DAYS_PER_UNIT, TimeAxis
from npp.data.source import Source
from npp.errors import InputError, require
from npp.io.reading import columns
from npp.io.reading.columns import Column
from npp.io.reading.sequences.cells import holds_durations, read_durations, read_numbers
from npp.io.reading.sequences.events import SPLIT_OF, ReadEvents
from npp.io.reading.table import MISSING, Table
from npp.io.reading.times.finding import column_kind
from npp.io.reading.times.reader import TimeReader
from npp.numerics.arrays import Bools, Floats, Ints

# Names for each role, best first, without case or punctuation.
_NAMES = {
    "sequence": "sequence sequenceid seq seqid seqidx sequenceidx series seriesid session "
    "sessionid user userid case caseid patient patientid subject subjectid customer "
    "customerid account accountid realization trial cluster group id",
    "type": "type typeevent eventtype typeid event category label class kind activity action dim",
    "split": "split set subset partition fold",
    "start": "start windowstart tstart starttime sequencestart tmin t0",
    "end": "end windowend tend endtime sequenceend tmax horizon",
}
_OTHER_TIMES = ["timesincestart", "arrivaltime", "times"]
# These count or repeat what the other columns say, and a model that forecast them would cheat.
_NO_MARKS = {
    *("", "unnamed0", "index", "id", "eventid", "idxevent", "seqlen", "dimprocess"),
    *("timesincelastevent", "dt", "deltat", "timedelta", "gap", "interarrival", "interarrivaltime"),
}


@dataclass(frozen=True)
class TableOptions:
    """These are the options for a long table, which `read_sequences` explains.

    Attributes:
        named: The column that the user gave for each role, or None.
    """

    named: dict[str, Column | None]
    mark_columns: Sequence[Column] | None
    time: TimeReader


class _Rows:
    """This knows the sequence of each row, so that every error can name it."""

    def __init__(self, table: Table, roles: dict[str, int]) -> None:
        self.table = table
        cells = table.columns[roles["sequence"]].astype(object)
        # An empty cell, as under a merged one, continues the row above.
        self.labels = pd.Series(cells).where(cells != "").ffill().to_numpy(object)
        if pd.isna(self.labels[0]):
            raise table.error(0, "the sequence has no name")
        codes, names = pd.factorize(self.labels)
        self.splits = self._splits(roles["split"]) if "split" in roles else None
        # Published data sets number the sequences of each split from 0.
        self.owners, keys = pd.factorize(codes * 3 + (0 if self.splits is None else self.splits))
        self.firsts = np.unique(self.owners, return_index=True)[1]
        self.n_repeated_names = len(keys) - len(names)

    def error(self, row: Any, problem: str) -> InputError:
        return self.table.error(row, f"in sequence {self.labels[row]}, {problem}")

    def naming(self, error: InputError) -> InputError:
        """Add the sequence to an error of the table's, which names a line."""
        opening = f"{self.table.name}, {self.table.row_word} "
        line, _, problem = str(error).removeprefix(opening).partition(": ")
        rows = np.flatnonzero(self.table.lines == (int(line) if line.isdigit() else -1))
        return self.error(rows[0], problem.removesuffix(".")) if len(rows) else error

    def _splits(self, column: int) -> Ints:
        codes, texts = self.table.distinct(column)
        splits = np.array([SPLIT_OF.get(text.lower(), -1) for text in texts])[codes]
        if (splits < 0).any():
            row = splits.argmin()
            raise self.error(row, f"the split {texts[codes[row]]!r} is not train, dev or test")
        return splits

    def one_for_each(self, values: Floats, role: str) -> Floats:
        """Give each sequence's value of a column that must not vary within a sequence."""
        found = np.full(len(self.firsts), np.nan)
        np.fmin.at(found, self.owners, values)
        if (varies := values > found[self.owners]).any():
            raise self.error(
                varies.argmax(),
                f"the window's {role} differs between rows. If that column holds something else, "
                f"set {role}_column=none",
            )
        return found


def read_long_table(table: Table, options: TableOptions) -> ReadEvents:
    """Find each column's role, and read the events."""
    table = table.with_footer_rows(partial(_is_a_row_of, table))
    roles, clock = _roles(table, options)
    rows = _Rows(table, roles)
    require(
        options.named["sequence"] is not None or len(table) < 20 or len(rows.firsts) < len(table),
        f"{table.name}: no two rows have the same {table.names[roles['sequence']]}, so it seems to "
        "name events. Set sequence_column=NAME, to that column too if each sequence has one event.",
    )
    try:
        is_event = ~_is_missing(table, clock[0])
        events, owners = table.subset(is_event), rows.owners[is_event]
        if len(events) == 0:
            raise InputError(f"{table.name} has no times in column {table.names[clock[0]]}.")
        times, axis = _times(events, clock, options.time)
        bounds = {role: _bounds(table, roles.get(role), axis, options) for role in ("start", "end")}
        marks = _marks(events, options.mark_columns, {*roles.values(), *clock}, owners)
    except InputError as error:
        raise rows.naming(error) from None
    types = _types(rows, roles["type"], is_event) if "type" in roles else None
    used = {role: table.names[column] for role, column in roles.items()}
    used["time"] = ", ".join(table.names[column] for column in clock)
    used |= {"mark": ", ".join(marks)} if marks else {}
    n_untimed = int(np.isin(rows.owners[~is_event], owners).sum())
    table.notes += [f"{n_untimed:,} rows have no time, and were left out."] * (n_untimed > 0)
    if n_tagged := int(np.strings.startswith(table.columns[0], "#").sum()):
        table.notes.append(f"{n_tagged:,} rows begin with #, and are data. A comment has '# '.")
    counts = {
        "rows": len(table),
        "no_time": n_untimed,
        "names_in_two_splits": rows.n_repeated_names,
    }
    return ReadEvents(
        rows.labels[rows.firsts],
        None if rows.splits is None else rows.splits[rows.firsts],
        rows.one_for_each(bounds["start"], "start"),
        rows.one_for_each(bounds["end"], "end"),
        owners,
        times,
        types,
        Source(table.name, table.format, table.sha256, used, counts, [*dict.fromkeys(table.notes)]),
        marks,
        axis,
    )


def _is_a_row_of(table: Table, cells: list[str]) -> bool:
    """Tell an empty sequence or an event without marks from a remark, for which it may pass."""
    if len(cells) != len(table.names) or column_kind(table, 0) != "text":
        return False
    label = cells[0].strip()
    is_remark = " " in label or label.lower().rstrip(":") in ("total", "sum", "mean")
    return not is_remark or bool((table.columns[0] == label).any())


def _plain(name: str) -> str:
    return "".join(columns.words(name))


def _roles(table: Table, options: TableOptions) -> tuple[dict[str, int], list[int]]:
    """Find the column of each role in `_NAMES`, and the columns of the times."""
    given = {role: name for role, name in options.named.items() if name not in (None, "none")}
    roles = {
        role: columns.named(table, name or "", f"{role}_column") for role, name in given.items()
    }
    taken = [columns.named(table, name, "mark_columns") for name in options.mark_columns or []]
    taken += [columns.named(table, name, "time_column") for name in options.time.names]
    free = {
        _plain(table.names[column]): column
        for column in reversed(table.columns)
        if column not in (*taken, *roles.values())
    }
    for role in (role for role, name in options.named.items() if name is None):
        found = next((free[name] for name in _NAMES[role].split() if name in free), None)
        if found is None and role == "type" and _holds_classes(table, free.get("mark")):
            found = free["mark"]
        roles |= {} if found is None else {role: found}
    if "sequence" not in roles:
        raise columns.missing(table, "sequence", "sequence_column=NAME")
    others = {c: cells for c, cells in table.columns.items() if c not in roles.values()}
    return roles, _clock(replace(table, columns=others), options.time)


def _clock(table: Table, reader: TimeReader) -> list[int]:
    """Find the columns of the times. Numbers in a column of that name are no date in disguise."""
    named = columns.find(table, columns.NAMES["time"] + _OTHER_TIMES)
    stands_alone = not reader.names and not columns.find(table, columns.NAMES["date"])
    if named and stands_alone and _is_elapsed_time(table, named[0]):
        return named[:1]
    return reader.find(table, _OTHER_TIMES)


def _is_elapsed_time(table: Table, column: int) -> bool:
    return column_kind(table, column) == "number" or holds_durations(table, column)


def _holds_classes(table: Table, column: int | None) -> bool:
    """Tell whether a column named `mark` holds types, as it does in much of the literature."""
    if column is None:
        return False
    whole = all(cell.removesuffix(".0").isdigit() for cell in table.sample(column))
    few = len(table.distinct(column)[1]) <= 100
    return column_kind(table, column) == "text" or (whole and few)


def _is_missing(table: Table, column: int) -> Bools:
    short = np.flatnonzero(np.strings.str_len(table.columns[column]) <= 4)
    codes, texts = pd.factorize(table.columns[column][short].astype(object))
    missing = np.zeros(len(table), bool)
    missing[short] = np.array([text.lower() in MISSING for text in texts], bool)[codes]
    return missing


def _times(table: Table, clock: list[int], reader: TimeReader) -> tuple[Floats, TimeAxis]:
    """Read dates as a catalog's are. Numbers are taken as they stand, unless they have a unit."""
    if len(clock) == 1 and holds_durations(table, clock[0]):
        return read_durations(table, clock[0]), TimeAxis("days")
    plain = reader.unit is None or reader.unit in DAYS_PER_UNIT
    if plain and len(clock) == 1 and column_kind(table, clock[0]) == "number":
        axis = TimeAxis(reader.unit or "days")
        return read_numbers(table, clock[0]) * axis.days_per_unit, axis
    times = reader.read(table, clock)
    return times.days, times.axis


def _bounds(table: Table, column: int | None, axis: TimeAxis, options: TableOptions) -> Floats:
    """Read a column of the windows' bounds, with NaN where it is empty or there is none."""
    values = np.full(len(table), np.nan)
    if column is not None and (known := ~_is_missing(table, column)).any():
        values[known], own = _times(table.subset(known), [column], options.time)
        if own != axis:
            raise InputError(f"{table.name}: {table.names[column]} and the times are not alike.")
    return values


def _types(rows: _Rows, column: int, is_event: Bools) -> NDArray[Any]:
    cells = rows.table.columns[column]
    if (untyped := is_event & (cells == "")).any():
        raise rows.error(untyped.argmax(), "an event has no type")
    return cells[is_event].astype(object)


def _marks(
    table: Table, names: Sequence[Column] | None, taken: set[int], owners: Ints
) -> dict[str, Floats]:
    """Read the marks that are named, or else every other column of numbers that vary."""
    if names is not None:
        chosen = [columns.named(table, name, "mark_columns") for name in names]
        return {table.names[column]: read_numbers(table, column) for column in chosen}
    others = [column for column in table.columns if column not in taken]
    marks: dict[str, Floats] = {}
    for column in others:
        name = table.names[column]
        is_bookkeeping = _plain(name) in _NO_MARKS or columns.words(name)[-1] in ("id", "idx")
        if not is_bookkeeping and column_kind(table, column) == "number":
            values = read_numbers(table, column)
            marks |= {name: values} if _varies_within_sequences(values, owners) else {}
    if unused := [table.names[column] for column in others if table.names[column] not in marks]:
        table.notes.append(f"These columns were not used: {', '.join(map(repr, unused))}.")
    if marks:
        table.notes.append(f"The marks are {', '.join(marks)}; mark_columns=[…] names others.")
    return marks


def _varies_within_sequences(values: Floats, owners: Ints) -> bool:
    """Tell a mark from a fact about the sequence, such as an age, which a network would copy."""
    known = pd.Series(values).groupby(owners)
    if known.count().max() < 2:
        return bool(np.nanmax(values) > np.nanmin(values))
    return bool((known.max() > known.min()).any())
