"""`read_catalog`: from a table to events."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from npp.arrays import Floats
from npp.data.catalog import Catalog
from npp.data.reading import columns
from npp.data.reading.columns import NAMES
from npp.data.reading.formats import read_table
from npp.data.reading.layout import kind_of
from npp.data.reading.table import Table, to_number
from npp.data.reading.times import TimeReader
from npp.data.source import Source
from npp.errors import InputError, require

# What catalogs write for "no magnitude".
_PLACEHOLDERS = (-9999, -999, -99.99, -99.9, -99, -9.99, -9.9, -9, 9.99, 99, 99.9, 99.99, 999, 9999)


def read_catalog(
    path: Any,
    *,
    time_column: str | Sequence[str] | None = None,
    magnitude_column: str | None = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> Catalog:
    """Read a catalog from a file or a DataFrame. Its `source` says what was done to it.

    Args:
        time_column: One column, or date and time, or year, month, day and so on. Default: found.
        magnitude_column: Default: found.
        time_unit: What numeric times count: seconds, minutes, hours, days, weeks, years,
            decimal_years, epoch_s, epoch_ms, epoch_us or epoch_ns.
        timezone: The zone of times that name none, as Asia/Tokyo or +09:00. Default: UTC.
        day_first: Whether 01/02/2024 is the first of February. Default: what the file shows.
        encoding: Default: what the file marks, else UTF-8, else Latin-1.
    """
    reader = TimeReader(time_column, time_unit, timezone, day_first)
    given = reader.names + ([str(magnitude_column)] if magnitude_column else [])

    def wanted(name: str) -> bool:
        named = any(option.isdigit() or columns.same_name(option, name) for option in given)
        return named or columns.is_known(name)

    table = read_table(path, wanted, encoding)
    times = reader.read(table)
    magnitude = _magnitude_column(table, magnitude_column, times.columns)
    magnitudes = _magnitudes(table, magnitude)
    rows = np.flatnonzero(~np.isnan(magnitudes))
    require(len(rows), f"{table.name} has no magnitudes in column {table.names[magnitude]}.")
    counts = {
        "rows": len(table),
        "no_magnitude": len(table) - len(rows),
        "out_of_order": int((np.diff(times.days[rows]) < 0).sum()),
    }
    rows = rows[np.argsort(times.days[rows], kind="stable")]
    used = {
        "time": ", ".join(table.names[column] for column in times.columns),
        "magnitude": table.names[magnitude],
    }
    details = {}
    for role in ("latitude", "longitude", "depth"):
        for column in columns.find(table, NAMES[role])[:1]:
            details[role], used[role] = table.numbers(column, _measure)[rows], table.names[column]
    source = Source(table.name, table.format, table.sha256, used, counts, table.notes)
    return Catalog(
        times.days[rows], magnitudes[rows], times.axis, times.resolution, details, source
    )


def _measure(text: str) -> float:
    """A depth or coordinate with its unit, as `30 km` or `31°05.2′N`; NaN if it is neither."""
    numbers = [to_number(part) for part in re.findall(r"\d+(?:[.,]\d+)?", text)]
    sign = -1 if re.search(r"^[-−]|[SW]$|^[SW]", text) else 1
    if len(numbers) == 1 or (1 < len(numbers) <= 3 and re.search("[°:]", text)):
        return sign * sum(number / 60**place for place, number in enumerate(numbers))
    return np.nan


def _magnitude_column(table: Table, name: str | None, taken: Sequence[int]) -> int:
    if name is not None:
        return columns.named(table, name, "magnitude_column")
    plain, scales = (
        [
            column
            for column in columns.find(table, NAMES[role])
            if column not in taken and "number" in map(kind_of, table.sample(column))
        ]
        for role in ("magnitude", "scale")
    )
    if plain or len(scales) == 1:
        return (plain or scales)[0]
    if not scales:
        if unreadable := columns.find(table, NAMES["magnitude"]):
            return unreadable[0]
        raise columns.missing(table, "magnitude", "magnitude_column=NAME")
    # Moment magnitude is the obvious choice, unless it is known for fewer events than another.
    known = [np.isfinite(_magnitudes(table, column)).sum() for column in scales]
    if columns.normalise(table.names[scales[0]]) == "mw" and known[0] >= 0.9 * max(known):
        table.notes.append("Of several magnitudes Mw was taken; magnitude_column=… names another.")
        return scales[0]
    names = ", ".join(table.names[column] for column in scales)
    raise InputError(
        f"{table.name} has several magnitude columns ({names}); choose with magnitude_column=NAME."
    )


def _magnitudes(table: Table, column: int) -> Floats:
    magnitudes = table.numbers(column)
    magnitudes[np.isin(magnitudes, _PLACEHOLDERS)] = np.nan
    if (impossible := np.abs(magnitudes) > 12).any():
        row = int(impossible.argmax())
        raise table.error(
            row, f"{magnitudes[row]:g} in column {table.names[column]} is not a magnitude"
        )
    return magnitudes
