"""`read_catalog`: from a table to events."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from npp.arrays import Floats
from npp.data.axis import Moment
from npp.data.catalog import Catalog
from npp.data.reading import columns
from npp.data.reading.columns import NAMES
from npp.data.reading.details import read_details, repeated_ids
from npp.data.reading.formats import read_table
from npp.data.reading.layout import kind_of
from npp.data.reading.table import Table
from npp.data.reading.times import TimeReader
from npp.data.selection import select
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
    year_first: bool = False,
    encoding: str | None = None,
    catalog_id: int | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    box: Sequence[float] | None = None,
    depth: Sequence[float] | None = None,
    event_type: str | Sequence[str] | None = None,
) -> Catalog:
    """Read a catalog from a file, a DataFrame or ObsPy. Its `source` says what was done to it.

    Args:
        time_column: One column, or date and time, or year, month, day and so on. Default: found.
        magnitude_column: Default: found.
        time_unit: What numeric times count: seconds, minutes, hours, days, weeks, years,
            decimal_years, epoch_s, epoch_ms, epoch_us or epoch_ns.
        timezone: The zone of times that name none, as Asia/Tokyo or +09:00. Default: UTC.
        day_first: Whether 01/02/2024 is the first of February. Default: what the file shows.
        year_first: Whether dates begin with a two-digit year, as 16/08/24 or 160824.
        encoding: Default: what the file marks, else UTF-8, else Latin-1.
        catalog_id: Which to read, where a CSEP file holds several catalogs.
        start, end: Keep the events from `start` and before `end`.
        box: Keep those within [south, north, west, east], which may cross the date line.
        depth: Keep those within [shallowest, deepest], in km.
        event_type: Keep those of this type or these types, as `earthquake`.
    """
    reader = TimeReader(time_column, time_unit, timezone, day_first, year_first)
    given = reader.names + ([str(magnitude_column)] if magnitude_column else [])

    def wanted(name: str) -> bool:
        named = any(option.isdigit() or columns.same_name(option, name) for option in given)
        return named or columns.is_known(name)

    table = _one_catalog(read_table(path, wanted, encoding), catalog_id)
    return select(_events(table, reader, magnitude_column), start, end, box, depth, event_type)


def _one_catalog(table: Table, catalog_id: int | None) -> Table:
    for column in columns.find(table, NAMES["catalog_id"])[:1]:
        ids = table.columns[column]
        if catalog_id is not None:
            require((ids == str(catalog_id)).any(), f"{table.name} has no catalog {catalog_id}.")
            return table.subset(ids == str(catalog_id))
        # Agencies use the same name for an event's id, but only a forecast counts up from 0.
        require(
            not (ids[0] == "0" and ids[-1] != "0" and "time_string" in table.names),
            f"{table.name} holds several catalogs; choose one with catalog_id=NUMBER.",
        )
    require(catalog_id is None, f"{table.name} has no catalog_id column.")
    return table


def _events(table: Table, reader: TimeReader, magnitude_column: str | None) -> Catalog:
    n_rows, clock = len(table), reader.find(table)
    magnitude = _magnitude_column(table, magnitude_column, clock)
    magnitudes = _magnitudes(table, magnitude)
    known = ~np.isnan(magnitudes)
    if (n_zero := int((magnitudes == 0).sum())) > 5 + (np.abs(magnitudes - 0.15) < 0.11).sum():
        table.notes.append(f"{n_zero:,} magnitudes are exactly 0, which may stand for unknown.")
    require(known.any(), f"{table.name} has no magnitudes in column {table.names[magnitude]}.")
    # Any other row without a magnitude must at least have a time, or it is not understood.
    filled = known | (table.columns[clock[0]] != "")
    table, magnitudes, known = table.subset(filled), magnitudes[filled], known[filled]
    times = reader.read(table, clock)
    used = {"time": ", ".join(table.names[c] for c in clock), "magnitude": table.names[magnitude]}
    table, days, magnitudes = table.subset(known), times.days[known], magnitudes[known]
    details, repeated = read_details(table, used), repeated_ids(table, days, used)
    rows = np.flatnonzero(~repeated)
    counts = {
        "rows": n_rows,
        "no_magnitude": n_rows - len(table),
        "repeated_id": int(repeated.sum()),
        "out_of_order": int((np.diff(days[rows]) < 0).sum()),
    }
    rows = rows[np.argsort(days[rows], kind="stable")]
    details = {name: values[rows] for name, values in details.items()}
    if "event_type" in details:
        counts["not_earthquakes"] = n_others = int((details["event_type"] != "earthquake").sum())
        if n_others:
            table.notes.append(
                f"{n_others:,} events are not earthquakes; event_type=earthquake leaves them out."
            )
    source = Source(table.name, table.format, table.sha256, used, counts, table.notes)
    return Catalog(days[rows], magnitudes[rows], times.axis, times.resolution, details, source)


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
    known = [np.count_nonzero(np.nan_to_num(_magnitudes(table, column))) for column in scales]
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
