"""Defines `read_counts`, which turns a long or wide table into series on one grid of bins."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from npp.data.catalog import Catalog
from npp.data.counts import MAX_BINS, Counts
from npp.data.dates import is_date
from npp.data.magnitudes import at_least
from npp.data.smoothing import smooth
from npp.data.source import Source
from npp.data.split import Window
from npp.errors import require, require_positive
from npp.io.reading import columns
from npp.io.reading.catalogs import read_catalog
from npp.io.reading.columns import NAMES
from npp.io.reading.formats.recognition import read_table
from npp.io.reading.table import Table
from npp.io.reading.times.periods import bin_times
from npp.io.reading.times.reader import TimeReader
from npp.io.reading.values.count_cells import Cells, by_date_columns, by_rows
from npp.io.reading.values.derived_counts import cautions
from npp.numerics.arrays import Ints


def read_counts(
    path: Any,
    *,
    time_column: str | Sequence[str] | None = None,
    count_column: str | Sequence[str] | None = None,
    series_column: str | Sequence[str] | None = None,
    series: str | Sequence[str] | None = None,
    cumulative: bool | None = None,
    smoothing: str | None = None,
    smoothing_bins: int = 7,
    bin_width: float | None = None,
    m_cut: float | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    seed: int = 0,
    week_system: str | None = None,
    year: int | None = None,
) -> Counts:
    """Read counts from a file or a DataFrame. A time is the start of its bin.

    The table may have a column for each series, a column that names the series, or a column for
    each date as that of Johns Hopkins has. A catalog of events is binned.

    Args:
        series: The series to keep. Default: all.
        cumulative: Whether the numbers are running totals. Default: if the Johns Hopkins layout or
            the column's name says so. A fall in a total counts as 0, and is reported.
        smoothing: `scatter` or `rolling` over `smoothing_bins`, drawn with `seed`.
        bin_width, m_cut: For a catalog: the width in days (1), and the smallest magnitude to count.
        week_system: `iso`, or the CDC's `mmwr`. Default: the one that the weeks fit, else ISO.
        time_column, time_unit, day_first, year, encoding: As for `read_catalog`.
    """
    require_positive(bin_width=bin_width)
    table = read_table(path, lambda name: True, encoding)
    if count_column is None and _is_catalog(table):
        catalog = read_catalog(
            table, time_column=time_column, time_unit=time_unit, day_first=day_first, year=year
        )
        counts = _binned(catalog, bin_width or 1.0, m_cut)
    else:
        require(
            bin_width is None and m_cut is None,
            f"bin_width and m_cut are for catalogs; {table.name} holds counts already.",
        )
        series = [series] if isinstance(series, str) else series
        dates = [column for column in table.columns if is_date(table.names[column])]
        if len(dates) > 2:
            name = series_column if isinstance(series_column, str | None) else series_column[0]
            cells = by_date_columns(table, dates, name, day_first)
        else:
            reader = TimeReader(time_column, time_unit, None, day_first, year=year)
            times = bin_times(table, reader, week_system)
            asked = table.names if cumulative else series or []
            cells = by_rows(table, times, count_column, series_column, asked)
        hopkins = len(dates) > 2 and "Country/Region" in table.names
        if cumulative is None and (hopkins or _says_cumulative(table, cells.used["count"])):
            cumulative = True
        counts = _on_grid(table, _select(cells, series), cumulative)
    return counts if smoothing is None else smooth(counts, smoothing, smoothing_bins, seed)


def _is_catalog(table: Table) -> bool:
    scales = columns.find(table, NAMES["magnitude"] + NAMES["scale"])
    fractional = any(
        "." in cell or "," in cell for column in scales for cell in table.sample(column)
    )
    named = columns.find(table, ["mag", "magnitude"])
    return bool(fractional or named) and not columns.find(table, NAMES["count"])


def _binned(catalog: Catalog, width: float, m_cut: float | None) -> Counts:
    """Bin a catalog, and drop a first or last bin that it clearly covers only in part."""
    first, last = catalog.times[0], catalog.times[-1] + catalog.resolution
    kept = catalog.subset(at_least(catalog.magnitudes, -np.inf if m_cut is None else m_cut))
    counts = Counts.of(kept, width, Window(first, catalog.times[-1]))
    notes = [f"Its events were counted in bins of {width:g} days."]
    slack = 3 * (last - first) / len(catalog)  # three mean gaps
    rows = counts.rows(Window(first - slack, last + slack))
    require(
        rows.stop > rows.start, f"{catalog.source.name} does not cover one bin of {width:g} days."
    )
    if rows.stop - rows.start < len(counts):
        notes.append("A bin at its start or end, which it covers only in part, was left out.")
    source = replace(counts.source, notes=counts.source.notes + notes)
    return replace(
        counts, values=counts.values[rows], start=float(counts.edges[rows.start]), source=source
    )


def _says_cumulative(table: Table, counted: str) -> bool:
    marked = {
        bool(re.search(r"(?<![a-z])cum(ul\w*)?(?![a-z])", name, re.IGNORECASE))
        for name in counted.split(", ")
    }
    require(
        len(marked) == 1,
        f"{table.name} holds both running totals and counts ({counted}); choose with "
        "count_column=NAME.",
    )
    return marked.pop()


def _select(cells: Cells, wanted: Sequence[str] | None) -> Cells:
    if wanted is None:
        return cells
    for name in wanted:
        require(
            name in cells.names,
            f"There is no series {name!r}; there are {', '.join(cells.names[:40])}.",
        )
    new = np.array([wanted.index(name) if name in wanted else -1 for name in cells.names])[
        cells.series
    ]
    kept = new >= 0
    days, values, rows = cells.days[kept], cells.values[kept], cells.rows[kept]
    phases = None if cells.phases is None else cells.phases[kept]
    return Cells(days, new[kept], values, rows, list(wanted), cells.axis, cells.used, phases)


def _bins(table: Table, cells: Cells) -> tuple[Ints, float]:
    """Give each cell's bin, and the bins' width, which is the most common step between times."""
    steps = np.diff(np.unique(cells.days))
    require(len(steps), f"{table.name} has only one time, so the bins' width is not known.")
    rounded = np.round(steps / np.median(steps), 4)
    sizes, frequencies = np.unique(rounded, return_counts=True)
    width = float(steps[rounded == sizes[frequencies.argmax()]].mean())
    position = (cells.days - cells.days.min()) / width
    if (uneven := np.abs(position - np.rint(position)) > 0.001).any():
        cell = np.flatnonzero(uneven)[cells.days[uneven].argmin()]
        when = cells.axis.label(cells.days[cell])
        raise table.error(
            cells.rows[cell],
            f"the bins are uneven: {when} is not a whole number of {width:g} days from the first",
        )
    require(
        position.max() * len(cells.names) < MAX_BINS, f"{table.name} spans over {MAX_BINS:,} bins."
    )
    return np.rint(position).astype(np.int64), width


def _on_grid(table: Table, cells: Cells, cumulative: bool | None) -> Counts:
    bins, width = _bins(table, cells)
    problems = {
        "is negative": cells.values < 0,
        "is not a whole number": cells.values % 1 > 0,
        "is the second for its time; series_column=NAME tells series apart": pd.Index(
            bins * len(cells.names) + cells.series
        ).duplicated(),
    }
    for problem, found in problems.items():
        if found.any():
            raise table.error(
                cells.rows[found.argmax()], f"the count {cells.values[found.argmax()]:g} {problem}"
            )

    def gridded(values: Any, fill: float) -> Any:
        grid = np.full((bins.max() + 1, len(cells.names)), fill)
        grid[bins, cells.series] = values
        return grid

    values, start, notes = gridded(cells.values, np.nan), float(cells.days.min()), list(table.notes)
    phases = (
        None if cells.phases is None else gridded(np.nan_to_num(cells.phases), 0).astype(np.int64)
    )
    known = ~np.isnan(values)
    gaps = ~known & (known.cumsum(0) > 0) & (known[::-1].cumsum(0)[::-1] > 0)
    tally = {"rows": len(table), "missing": int(gaps.sum())}
    if gaps.any():
        at, series = np.argwhere(gaps)[0]
        row = gridded(cells.rows, -1)[at:, series]
        where = f"{table.row_word} {table.lines[row[row >= 0][0]]}"
        notes.append(
            f"{gaps.sum():,} counts are missing, the first at or before {where}. They are not "
            "taken as 0."
        )
    if cumulative:
        values, start = np.diff(values, axis=0), start + width
        phases = None if phases is None else phases[1:]
        tally["clipped"] = int((values < 0).sum())
        notes.append(
            f"Running totals were differenced; {tally['clipped']} falls, of "
            f"{abs(values[values < 0].sum()):,.0f} in all, count as 0."
        )
        values = np.maximum(values, 0)
    else:
        notes += cautions(values, cells.names, may_be_totals=cumulative is None)
    source = Source(table.name, table.format, table.sha256, cells.used, tally, notes)
    return Counts(
        values, start, width, [str(name) for name in cells.names], cells.axis, phases, source
    )
