"""Defines `read_catalog`, which turns a table into events."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from npp.data.axis import Moment
from npp.data.catalog import Catalog
from npp.data.event_types import is_of_type
from npp.data.selection import select
from npp.data.source import Source
from npp.errors import require
from npp.io.reading import columns
from npp.io.reading.columns import NAMES, Column
from npp.io.reading.formats.recognition import naming_unknown_formats, read_table
from npp.io.reading.table import Table
from npp.io.reading.times.bad_rows import read_readable_times
from npp.io.reading.times.reader import TimeReader, Times
from npp.io.reading.values.details import local_role, read_ids, read_locations, read_types
from npp.io.reading.values.duplicates import count_near_duplicates, repeated_ids, repeated_rows
from npp.io.reading.values.magnitudes import find_magnitudes, read_magnitudes
from npp.numerics.arrays import Floats

_RECENT_DAYS = 30


def read_catalog(
    path: Any,
    *,
    time_column: Column | Sequence[Column] | None = None,
    magnitude_column: Column | None = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    year_first: bool = False,
    year: int | None = None,
    encoding: str | None = None,
    catalog_id: int | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    box: Sequence[float] | None = None,
    depth: Sequence[float] | None = None,
    event_type: str | Sequence[str] | None = None,
    drop_bad_times: bool = False,
    latitude_column: Column | None = None,
    longitude_column: Column | None = None,
    depth_column: Column | None = None,
    x_column: Column | None = None,
    y_column: Column | None = None,
    group_column: Column | None = None,
    id_column: Column | None = None,
) -> Catalog:
    """Read a catalog from a file, a DataFrame or ObsPy. Its `source` says what was done to it.

    Args:
        path: The file's path, a DataFrame or an ObsPy catalog.
        time_column: One column, or date and time, or year, month, day and so on. Default: found.
            Any column may be given by its number, from 1.
        magnitude_column, latitude_column, longitude_column, depth_column: Default: found.
        x_column, y_column: Local coordinates in km. Default: found, where there are no degrees.
        group_column: A column whose values put the events into groups, for a fit to each.
        id_column: The events' ids, which are kept as text. Default: found.
        time_unit: What numeric times count: seconds, minutes, hours, days, weeks, years,
            decimal_years, epoch_s, epoch_ms, epoch_us or epoch_ns; or the serial dates of excel,
            matlab, mjd or jd.
        timezone: The zone of times that name none, as Asia/Tokyo or +09:00. Default: UTC.
        day_first: Whether 01/02/2024 is the first of February. Default: what the file shows.
        year_first: Whether dates begin with a two-digit year, as 16/08/24 or 160824.
        year: The year of the earliest event, where the dates have none.
        encoding: Default: what the file marks, else UTF-8, else what makes sense of the header.
        catalog_id: The catalog to read, where a CSEP file holds several catalogs.
        start, end: Keep the events from `start` and before `end`.
        box: Keep those within [south, north, west, east], which may cross the date line.
        depth: Keep those within [shallowest, deepest], in km.
        event_type: Keep those of this type or these types. `earthquake` keeps all that are not
            known to be something else, induced ones too.
        drop_bad_times: Whether rows whose time cannot be read are left out, and not refused.
    """
    reader = TimeReader(
        time_column, time_unit, timezone, day_first, year_first, repair=True, year=year
    )
    named = {"magnitude": magnitude_column, "latitude": latitude_column}
    named |= {"longitude": longitude_column, "depth": depth_column, "x": x_column, "y": y_column}
    named |= {"group": group_column, "id": id_column}
    given = reader.names + [str(name) for name in named.values() if name is not None]

    def wanted(name: str) -> bool:
        asked = any(option.isdigit() or columns.same_name(option, name) for option in given)
        return asked or columns.is_known(name) or local_role(name) is not None

    table = _one_catalog(read_table(path, wanted, encoding), catalog_id)
    with naming_unknown_formats(table):
        clock = reader.find(table)
        magnitude = find_magnitudes(table, magnitude_column, clock)
    magnitudes, counts = read_magnitudes(table, magnitude), {"rows": len(table)}
    # A row without a magnitude must at least have a time or be blank, or it is not understood.
    filled = ~np.isnan(magnitudes) | (table.columns[clock[0]] != "")
    table, magnitudes = table.subset(filled), magnitudes[filled]
    times, timed, n_dropped = read_readable_times(
        reader, table, clock, (start, end), drop_bad_times
    )
    used = {"time": ", ".join(table.names[column] for column in times.columns)}
    if year is not None and not str(times.axis.label(times.days.min())).startswith(f"{year:04}"):
        table.notes.append(f"year={year} was not used, since it is for dates that have no year.")
    used["magnitude"] = table.names[magnitude]
    known = ~np.isnan(magnitudes[timed])
    require(known.any(), f"{table.name} has no magnitudes in column {table.names[magnitude]}.")
    counts["no_magnitude"] = int((~filled).sum() + (~known).sum())
    if not timed.all():
        counts |= {"bad_time": n_dropped, "not_selected": int((~timed).sum()) - n_dropped}
    times_without_magnitude = times.days[~known]
    table, times = table.subset(timed).subset(known), replace(times, days=times.days[known])
    catalog = _events(table, times, magnitudes[timed][known], named, used, counts)
    catalog = select(catalog, start, end, box, depth, event_type)
    _note_recent_without_magnitude(catalog, times_without_magnitude, end)
    return _with_cautions(catalog, event_type is None)


def _note_recent_without_magnitude(catalog: Catalog, times: Floats, end: Moment | None) -> None:
    """Note the recent events that were left out for having no magnitude.

    A large event is often the last to get its magnitude, and a forecast would miss it.
    """
    until = np.inf if end is None else catalog.axis.to_days(end)
    if len(recent := times[(times > catalog.times[-1] - _RECENT_DAYS) & (times < until)]):
        catalog.source.notes.append(
            f"Events of the last {_RECENT_DAYS} days that are left out for having no magnitude: "
            f"{len(recent):,}, the first at {catalog.axis.spelled(recent.min())}. If one of them "
            "is large, a forecast is far too low."
        )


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


def _events(
    table: Table,
    times: Times,
    magnitudes: Floats,
    named: dict[str, Column | None],
    used: dict[str, str],
    counts: dict[str, int],
) -> Catalog:
    """Make a catalog of the table's events in order of time, without repeated or deleted ones."""
    details, types = read_locations(table, named, used), read_types(table, used)
    if named["group"] is not None:
        column = columns.named(table, named["group"], "group_column")
        codes, texts = table.distinct(column)
        details["group"], used["group"] = np.array(texts, object)[codes], table.names[column]
    repeated = np.zeros(len(table), bool)
    if (ids := read_ids(table, named["id"], used)) is not None:
        details["event_id"], repeated = ids, repeated_ids(ids, times.days)
    deleted = np.zeros(len(table), bool) if types is None else types.deleted
    copies = repeated_rows(table, times.days, times.resolution, ~repeated & ~deleted)
    rows = np.flatnonzero(~(repeated | deleted | copies))
    require(len(rows), f"Every event of {table.name} is marked as deleted.")
    counts |= {"repeated_id": int(repeated.sum())}
    counts |= {"out_of_order": int((np.diff(times.days[rows]) < 0).sum())}
    counts |= {"repeated_row": int(copies.sum())} if copies.any() else {}
    if deleted.any():
        counts["deleted"] = int(deleted.sum())
        table.notes.append(f"Events left out because the agency deleted them: {deleted.sum():,}.")
    if types is not None:
        details["event_type"], counts["not_earthquakes"] = (
            types.words,
            int(types.others[rows].sum()),
        )
    rows = rows[np.argsort(times.days[rows], kind="stable")]
    details = {name: values[rows] for name, values in details.items()}
    source = Source(table.name, table.format, table.sha256, used, counts, table.notes)
    return Catalog(
        times.days[rows], magnitudes[rows], times.axis, times.resolution, details, source
    )


def _with_cautions(catalog: Catalog, of_any_type: bool) -> Catalog:
    """Add notes on selected events that perhaps should not be there: blasts and duplicates."""
    source = catalog.source
    if of_any_type and source.counts.get("not_earthquakes"):
        kinds = Counter(catalog.details["event_type"].tolist())
        others = {word: n for word, n in kinds.items() if not is_of_type(word, "earthquake")}
        if others:
            source.notes.append(
                f"Events that are not earthquakes: {sum(others.values()):,} ({', '.join(others)}); "
                "event_type=earthquake leaves them out."
            )
    if n_near := count_near_duplicates(catalog):
        source.counts["near_duplicates"] = n_near
        source.notes.append(
            f"Possible near-duplicates, just after a like event nearby: {n_near:,}. If the "
            "file merges several agencies, remove them: they pass for triggering."
        )
    return catalog
