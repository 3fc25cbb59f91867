"""Gathers rows of cells into a `Table`, leaving out empty rows, repeated headers and a footer."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice, takewhile

import numpy as np

from npp.errors import InputError
from npp.io.reading.columns import NAMES, is_known, normalise
from npp.io.reading.formats.files import require_rows
from npp.io.reading.formats.headers import PROSE
from npp.io.reading.formats.layout import Layout
from npp.io.reading.table import ColumnFilter, Table, Texts, as_texts, footer_note, to_number
from npp.numerics.arrays import Ints

NumberedRow = tuple[int, list[str]]

_BLOCK = 2000
_TIMES = (*NAMES["date"], *NAMES["time"], *NAMES["day"], *NAMES["hour"], *NAMES["minute"])
_COUNTERS = (*NAMES["event_id"], "no", "n", "nr", "num", "number", "event", "index")


class Misaligned(InputError):
    """A blank-separated row has more or fewer cells than the header.

    `first_row` is the index of the first row under the header.
    """

    def __init__(self, message: str, first_row: int = 0) -> None:
        super().__init__(message)
        self.first_row = first_row


class Collector:
    """A collector takes a table's rows block by block, and keeps the wanted columns."""

    def __init__(
        self,
        name: str,
        layout: Layout,
        wanted: ColumnFilter,
        blank_separated: bool = False,
        may_lack_scales: bool = False,
    ) -> None:
        self.name, self.layout = name, layout
        self.shape = _RowShape.of(layout, blank_separated, may_lack_scales)
        names = self.shape.names
        self.kept = [
            i
            for i, column in enumerate(names)
            if layout.header is None or wanted(column) or _may_go_on_with_time(names, layout, i)
        ]
        self._blocks = [{column: as_texts([]) for column in self.kept}]
        self._lines, self._n_rows = [np.empty(0, np.int64)], 0
        self._footer: list[NumberedRow] = []

    def add_columns(self, columns: dict[int, Texts], lines: Ints) -> None:
        self._n_rows += len(lines)
        require_rows(self._n_rows, self.name)
        self._blocks.append(columns)
        self._lines.append(lines)

    def add_rows(self, rows: Iterable[NumberedRow], last: bool) -> None:
        filled = (row for row in rows if _has_content(row[1], self.layout.header))
        shape = self.shape
        block = list(islice(filled, _BLOCK))
        while block:
            following = list(islice(filled, _BLOCK))
            if len(following) < _BLOCK:
                block, following = block + following, []
                while last and block and self.layout.is_footer(block[-1][1]):
                    self._footer.insert(0, block.pop())
            cells = [
                row if len(row) == shape.plain else shape.fit(row, n, self.name) for n, row in block
            ]
            columns = {column: as_texts([row[column] for row in cells]) for column in self.kept}
            self.add_columns(columns, np.array([line for line, _ in block], np.int64))
            block = following

    def table(self, format: str) -> Table:
        columns = {c: np.concatenate([block.pop(c) for block in self._blocks]) for c in self.kept}
        notes = [footer_note(line) for line, _ in self._footer[:1]]
        if self.shape.may_lack_scales:
            scales = ", ".join(self.shape.names[self.shape.scales])
            notes.append(
                f"Some rows lack a cell, which was taken to be one of {scales}. Nothing shows "
                "which, so those magnitudes are unknown there."
            )
        return Table(
            self.name,
            format,
            self.shape.names,
            columns,
            np.concatenate(self._lines),
            notes=notes,
            footer=self._footer,
            units=list(self.layout.units),
        )


def _may_go_on_with_time(names: list[str], layout: Layout, column: int) -> bool:
    """Tell whether a column follows a time and so may be its next part, whatever its name."""
    after_time = column > 0 and normalise(names[column - 1]) in _TIMES
    return after_time and layout.kinds[column : column + 1] != ["text"]


def _has_content(row: list[str], header: list[str] | None) -> bool:
    if row and row[0][:1].isdigit():
        return True
    cells = [cell.strip("\x1a\ufeff \t") for cell in row]
    return any(cells) and cells != header


@dataclass(frozen=True)
class _RowShape:
    """This says how a row's cells line up with the names.

    Attributes:
        joined: The cells that share one name, as a date and the clock time after it may.
        free_text: Whether the last column may hold blanks of its own.
        scales: The magnitudes of several scales that follow the preferred one, between blanks.
        may_lack_scales: Whether a row may leave out some of them.
    """

    names: list[str]
    blank_separated: bool
    first_row: int
    joined: slice | None = None
    free_text: bool = False
    scales: slice = field(default_factory=lambda: slice(0, 0))
    may_lack_scales: bool = False
    plain: int = field(init=False)

    def __post_init__(self) -> None:
        # A further word of free text would make up for a missing cell.
        unsure = self.joined is not None or (self.free_text and self.names[self.scales])
        object.__setattr__(self, "plain", -1 if unsure else len(self.names))

    @classmethod
    def of(cls, layout: Layout, blank_separated: bool, may_lack_scales: bool) -> "_RowShape":
        kinds, names = layout.kinds, layout.header
        if names is None:
            while blank_separated and kinds[-2:] == ["text", "text"]:
                kinds = kinds[:-1]
            names = [
                {"date": "date", "clock": "time"}.get(kind, str(i))
                for i, kind in enumerate(kinds, 1)
            ]
        joined, extra = None, len(kinds) - len(names)
        wordy = blank_separated and kinds[len(names) - 1 :].count("text") > 1
        if (extra == 1 or (extra > 1 and wordy)) and kinds[-1] != "missing":
            pairs = [i for i in range(len(names)) if kinds[i : i + 2] == ["date", "clock"]]
            if (
                layout.numbers_rows
                and extra == 1
                and not (wordy and normalise(names[0]) in _COUNTERS)
            ):
                names = ["row name", *names]  # R's write.table gives that column no name
            elif blank_separated and pairs and not set(NAMES["date"]) & set(map(normalise, names)):
                joined = slice(pairs[0], pairs[0] + 2)
        if blank_separated and joined is None and not wordy:
            joined = _spaced_date(names, kinds)
        last = len(names) - 1 + (joined.stop - joined.start - 1 if joined else 0)
        # Such text may begin with a number, as "5 km N of Norcia" does, or be missing in most rows.
        prose = normalise(names[-1]) in PROSE if names else False
        scales = _scales(names) if blank_separated else slice(0, 0)
        lacking = may_lack_scales and bool(names[scales])
        free_text = blank_separated and (prose or "text" in kinds[-1 if lacking else last :])
        return cls(names, blank_separated, layout.first_row, joined, free_text, scales, lacking)

    def fit(self, row: list[str], line: int, name: str) -> list[str]:
        if self.joined is not None:
            row = [*row[: self.joined.start], " ".join(row[self.joined]), *row[self.joined.stop :]]
        width, present = len(self.names), list(takewhile(_is_number, row[self.scales]))
        lacks_scale = len(present) < len(self.names[self.scales])
        if lacks_scale and self.may_lack_scales and _agree(row[self.scales.start - 1 :], present):
            blanks, rest = [""] * len(self.names[self.scales]), self.scales.start + len(present)
            row, lacks_scale = [*row[: self.scales.start], *blanks, *row[rest:]], False
        # The ISC bulletin repeats its last three columns for each further magnitude.
        repeats = [column.lower() for column in self.names[-3:]] == ["author", "type", "mag"]
        too_long = not (self.free_text or repeats) and any(cell.strip() for cell in row[width:])
        # Between blanks, nothing shows which cell is the missing one.
        too_short = self.blank_separated and len(row) < width - self.free_text
        if too_long or too_short or lacks_scale:
            if not any(map(is_known, self.names)):
                raise InputError(
                    f"{name} is in no format that npp knows, and no table: line {line} is unlike "
                    "those before it. Save the events as CSV or QuakeML."
                )
            message = f"{name}, line {line}: expected {width} cells, but found {len(row)}."
            if self.blank_separated:
                message += " Between blanks an empty cell cannot be placed; save the table as CSV."
            raise (
                Misaligned(message, self.first_row) if self.blank_separated else InputError(message)
            )
        if self.free_text:
            row = [*row[: width - 1], " ".join(row[width - 1 :])]
        return row[:width] + [""] * (width - len(row))


def _spaced_date(names: list[str], kinds: list[str]) -> slice | None:
    """Find the cells of a date with blanks, as `26 Oct 2016` or `2016 10 26 15 07 57`."""
    dated = (i for i, name in enumerate(names) if normalise(name) in NAMES["date"] + NAMES["time"])
    first = next(dated, len(kinds))
    cells = slice(first, first + 1 + len(kinds) - len(names))
    parts = kinds[cells] if cells.stop > first else []
    has_month_name = 1 < len(parts) < 5 and parts[:2] in (["text", "number"], ["number", "text"])
    before_a_clock = kinds[cells.stop : cells.stop + 1] == ["clock"]
    in_digits = parts == ["number"] * (3 if before_a_clock else 6)
    return cells if has_month_name or in_digits else None


def _scales(names: list[str]) -> slice:
    """Find the run of magnitudes of named scales that follows a plain magnitude."""
    plain = [normalise(name) for name in names]
    first = next((i for i, name in enumerate(plain, 1) if name in NAMES["magnitude"]), len(names))
    return slice(first, first + len(list(takewhile(NAMES["scale"].__contains__, plain[first:]))))


def _is_number(cell: str) -> bool:
    try:
        to_number(cell)
    except ValueError:
        return False
    return True


def _agree(from_preferred: list[str], scales: list[str]) -> bool:
    """Tell whether the preferred magnitude is near one of the others.

    If it is not, the missing cell is probably an earlier one.
    """
    if not from_preferred or not _is_number(from_preferred[0]):
        return False
    return any(abs(to_number(from_preferred[0]) - to_number(cell)) <= 0.5 for cell in scales)
