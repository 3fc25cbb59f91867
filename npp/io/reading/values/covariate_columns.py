"""Chooses the columns of a table that are covariates, and reads their numbers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from npp.errors import require
from npp.io.reading import columns
from npp.io.reading.columns import NAMES, Column
from npp.io.reading.table import MISSING, Table, as_texts, to_number
from npp.io.reading.values.details import local_role
from npp.numerics.arrays import Floats

_TIMES = ("time", "date", "serial_date", "elapsed", "decimal_year", "year", "month", "day")
_TIME_NAMES = {name for role in (*_TIMES, "day_of_year", "week", "zone") for name in NAMES[role]}
# Beside the time, these are a temperature, rain and hours of operation.
_TIME_NAMES -= {"t", "mm", "hours"}
_PLACES_AND_IDS = {
    name
    for role in ("latitude", "longitude", "depth", "event_id", "catalog_id")
    for name in NAMES[role]
}
_ROW_NUMBER = re.compile(r"(unnamed\d*|index|idx|row|rowname|rownumber|no|nr|record|level0|)")
_LABEL_OR_ERROR = re.compile(r"\b(id|api|err|error|errors|unc|uncertainty|sigma|std|stdev|sd)\b")
_WELL = re.compile(r"(well|station|site|borehole|lease|series|variable)(name|id|no|number)?|api")
# What else catalogs say of an event: its size, mechanism and place, and how well they are known.
_OF_AN_EVENT = re.compile(
    r"mag|err|uncert|depth|moment|energy|stress ?drop|azim|dist|phase|station|cluster|event|"
    r"\b(lat|lon|long|z|e[xyzht]|er[hzxyt]|s[xyzt]|d[xyzt]|m[0o]|m[rtpxyz]{2}|rms\w*|gap|dmin|nst\w*|"
    r"nph\w*|n[ps]|nobs|ndef|strike\d?|dip\d?|rake\d?|pg[avd]|amp\w*|intensity|mmi|cdi|felt|sig|"
    r"quality|elev\w*|north\w*|east\w*)\b"
)
_MAY_BE_A_TOTAL, _FEWEST_RISES = re.compile(r"\b(cum|accum|tot|vol|sum\b|to date)"), 12
_PLACEHOLDERS = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -99999)


def magnitude_columns(table: Table) -> list[int]:
    """Find the columns of magnitudes, whose names may also be units, as m and MW are."""
    located = columns.find(table, NAMES["latitude"] + NAMES["depth"])

    def holds_magnitudes(column: int) -> bool:
        name = table.names[column]
        if len(columns.normalise(name)) > 2:
            return True
        is_unit = name in ("m", "MW", "ms", "ml") and not located
        return not is_unit and not (table.numbers(column, lambda text: np.nan) > 12).any()

    return list(filter(holds_magnitudes, columns.find(table, NAMES["magnitude"] + NAMES["scale"])))


def named_covariates(table: Table, names: Column | Sequence[Column]) -> list[int]:
    """Find the columns that the user named, with or without the units in their names."""
    found = []
    for name in [names] if isinstance(names, str | int) else names:
        bare = [n for n in table.names if columns.same_name(str(name), re.split(r"[(\[]", n)[0])]
        whole = bare[0] if len(bare) == 1 and name not in table.names else name
        found.append(column := columns.named(table, whole, "columns"))
        if not _holds_numbers(table, column):
            table.numbers(column)  # which names the first cell that is no number
    require(found, "columns must name at least one column.")
    return list(dict.fromkeys(found))


def find_covariates(table: Table, clock: list[int], of_events: Collection[str] | None) -> list[int]:
    """Find the columns of numbers that are neither times, labels nor facts about events.

    Args:
        clock: The columns of the time.
        of_events: Where the rows are events, the names of columns that are known to describe them.
    """
    reasons = {
        column: _why_not(table, column, clock, of_events)
        for column in table.columns
        if column not in clock and (table.names[column] or (table.columns[column] != "").any())
    }
    found = [column for column, reason in reasons.items() if reason is None]
    left_out = ", ".join(f"{table.names[c] or c + 1} ({why})" for c, why in reasons.items() if why)
    others = f"Name any of {left_out} with columns=[…]." if left_out else columns.listing(table)
    require(found, f"{table.name} has no column of covariates beside its time. {others}")
    if left_out:
        table.notes.append(
            f"The covariates are {', '.join(table.names[column] for column in found)}, and not "
            f"{left_out}; columns=[…] names others."
        )
    return found


def _why_not(
    table: Table, column: int, clock: list[int], of_events: Collection[str] | None
) -> str | None:
    """Say why a column is no covariate, or give None if it is one."""
    name = table.names[column]
    plain, words = columns.normalise(name), " ".join(columns.words(name))
    if not _holds_numbers(table, column):
        return "no numbers"
    if _ROW_NUMBER.fullmatch(plain) and not (name == "" and column > max(clock)):
        return "row numbers"
    if of_events is not None and (
        name in of_events
        or name.isdigit()
        or columns.is_known(name)
        or local_role(name)
        or _OF_AN_EVENT.search(words)
    ):
        return "of the events"
    if plain in _TIME_NAMES:
        return "a time"
    if plain in _PLACES_AND_IDS or _WELL.fullmatch(plain) or _LABEL_OR_ERROR.search(words):
        return "a place, id or error"
    if _MAY_BE_A_TOTAL.search(words) and _only_grows(table, column):
        return "a running total, where a rate is needed"
    return "row numbers" if column < min(clock) and _counts_rows(table, column) else None


def _only_grows(table: Table, column: int) -> bool:
    """Tell whether a column moves in one direction only, and more often than a ramp of rates."""
    numbers = read_values(replace(table, notes=[]), column)
    steps = np.diff(numbers[~np.isnan(numbers)])
    fewer, more = sorted([(steps < 0).sum(), (steps > 0).sum()])
    return bool(more >= _FEWEST_RISES and fewer <= more / 100)  # a meter may be reset


def _counts_rows(table: Table, column: int) -> bool:
    """Tell whether a column numbers the rows from 0 or 1, in any order."""
    numbers = np.sort(table.numbers(column, lambda text: np.nan))
    return len(numbers) > 2 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def require_one_series(table: Table, days: Floats) -> None:
    """Refuse a table with rows for several wells or stations at the same times."""
    n_times = len(np.unique(days))
    for column in table.columns if n_times < len(days) else ():
        if _WELL.fullmatch(columns.normalise(name := table.names[column])):
            pairs = pd.DataFrame({"time": days, "label": table.distinct(column)[0]})
            require(
                len(pairs.drop_duplicates()) - n_times <= n_times / 10
                or pairs.groupby("label").time.nunique().sum() < 1.5 * n_times,
                f"{table.name} has a row for each {name} at the same times. Give each {name} a "
                "column of its own, or sum them.",
            )


def _holds_numbers(table: Table, column: int) -> bool:
    cells = table.columns[column]
    # A column on a slow clock may be blank in all the rows that a sample would take.
    filled = replace(table, columns={column: cells[cells != ""]})
    numbers = [not np.isnan(_number(cell)) for cell in filled.sample(column)]
    return 2 * sum(numbers) > len(numbers)


def read_values(table: Table, column: int) -> Floats:
    """Read a covariate, with NaN for blanks, words and placeholders such as −999."""
    name, words = table.names[column], []

    def lenient(text: str) -> float:
        if np.isnan(number := _number(text)) and text.lower() not in MISSING:
            words.append(text)
        return number

    values = _without_thousands_marks(table, column).numbers(column, lenient)
    placeholder = np.isin(values, _PLACEHOLDERS)
    # A flow of −999 is real in a column whose other values go about as low.
    if placeholder.any() and not (values[~placeholder] < -500).any():
        words.append(f"{values[placeholder][0]:g}")
        values = np.where(placeholder, np.nan, values)
    if words:
        shown = ", ".join(repr(word[:20]) for word in words[:5])
        table.notes.append(f"In column {name}, cells such as {shown} were taken as missing.")
    return values


def _without_thousands_marks(table: Table, column: int) -> Table:
    """Remove the marks from a column such as 1,234 and 987, in which they begin no decimals."""
    cells = table.columns[column]
    for mark, other, separator in ((",", ".", "commas"), (".", ",", "semicolons")):
        has_mark = np.strings.find(cells, mark) >= 0
        marked = pd.Series(cells[has_mark].astype(object), dtype=object)
        grouped = rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d*)?"
        if marked.empty or not all(re.fullmatch(grouped, cell) for cell in marked):
            continue
        usual = table.format.endswith(separator)
        hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells[~has_mark].tolist())
        thousands = (
            (np.strings.count(cells, mark) > 1).any()
            or (np.strings.find(cells, other) >= 0).any()
            or ((usual or hundreds) if mark == "," else (usual and hundreds))
        )
        if thousands or mark == ",":
            table.notes.append(
                f"In column {table.names[column]}, the mark in {marked[0]} was taken to set off "
                f"{'thousands' if thousands else 'decimals'}."
            )
        if thousands:
            return replace(table, columns={column: as_texts(np.strings.replace(cells, mark, ""))})
    return table


def _number(text: str) -> float:
    """Read a number, also as 1 234, 1.234,5 or an accountant's negative (12), or give NaN."""
    text = re.sub(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", text)
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", text)
    if grouped := re.fullmatch(r"[-+]?\d{1,3}([.,])\d{3}(\1\d{3}.*|(?!\1)[.,]\d+)", text):
        text = text.replace(grouped[1], "")
    try:
        return to_number(text)
    except ValueError:
        return np.nan
