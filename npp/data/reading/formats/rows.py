"""Gathering rows of cells into a `Table`, leaving out empty rows, repeated headers and a footer."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from npp.arrays import Ints
from npp.data.reading.columns import NAMES, is_known, normalise
from npp.data.reading.formats.files import require_rows
from npp.data.reading.formats.layout import Layout
from npp.data.reading.table import ColumnFilter, Table, Texts, as_texts
from npp.errors import InputError

NumberedRow = tuple[int, list[str]]

_BLOCK = 2000
_COUNTERS = (*NAMES["event_id"], "no", "n", "nr", "num", "number", "event", "index")
_PROSE = ("region", "place", "location", "locality", "comment", "comments", "remark", "remarks")


class Misaligned(InputError):
    """A row between blanks has not as many cells as the header, under which `first_row` lies."""

    def __init__(self, message: str, first_row: int = 0) -> None:
        super().__init__(message)
        self.first_row = first_row


class Collector:
    def __init__(
        self, name: str, layout: Layout, wanted: ColumnFilter, blank_separated: bool = False
    ) -> None:
        self.name, self.layout, self.shape = name, layout, _RowShape.of(layout, blank_separated)
        self.kept = [
            i
            for i, column in enumerate(self.shape.names)
            if layout.header is None or wanted(column)
        ]
        self._blocks = [{column: as_texts([]) for column in self.kept}]
        self._lines, self._n_rows = [np.empty(0, np.int64)], 0
        self._notes: list[str] = []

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
                    self._notes = [f"The text from line {block.pop()[0]} on was taken as a footer."]
            cells = [
                row if len(row) == shape.plain else shape.fit(row, n, self.name) for n, row in block
            ]
            columns = {column: as_texts([row[column] for row in cells]) for column in self.kept}
            self.add_columns(columns, np.array([line for line, _ in block], np.int64))
            block = following

    def table(self, format: str) -> Table:
        columns = {c: np.concatenate([block.pop(c) for block in self._blocks]) for c in self.kept}
        return Table(
            self.name,
            format,
            self.shape.names,
            columns,
            np.concatenate(self._lines),
            notes=self._notes,
        )


def _has_content(row: list[str], header: list[str] | None) -> bool:
    if row and row[0][:1].isdigit():
        return True
    cells = [cell.strip("\x1a\ufeff \t") for cell in row]
    return any(cells) and cells != header


@dataclass(frozen=True)
class _RowShape:
    """How a row's cells line up with the names.

    Attributes:
        joined: A date at this position and the clock time after it share one name.
        free_text: Whether the last column may hold blanks of its own.
    """

    names: list[str]
    blank_separated: bool
    first_row: int
    joined: int | None = None
    free_text: bool = False
    plain: int = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "plain", len(self.names) if self.joined is None else -1)

    @classmethod
    def of(cls, layout: Layout, blank_separated: bool) -> "_RowShape":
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
                joined = pairs[0]
        last = len(names) - (joined is None)
        # Such text may begin with a number, as "5 km N of Norcia" does, or be missing in most rows.
        prose = normalise(names[-1]) in _PROSE if names else False
        free_text = blank_separated and (prose or "text" in kinds[last:])
        return cls(names, blank_separated, layout.first_row, joined, free_text)

    def fit(self, row: list[str], line: int, name: str) -> list[str]:
        if self.joined is not None:
            at = self.joined
            row = [*row[:at], " ".join(row[at : at + 2]), *row[at + 2 :]]
        width = len(self.names)
        # The ISC bulletin repeats its last three columns for each further magnitude.
        repeats = [column.lower() for column in self.names[-3:]] == ["author", "type", "mag"]
        too_long = not (self.free_text or repeats) and any(cell.strip() for cell in row[width:])
        # Between blanks, nothing shows which cell is the missing one.
        too_short = self.blank_separated and len(row) < width - self.free_text
        if too_long or too_short:
            if not any(map(is_known, self.names)):
                raise InputError(
                    f"{name} is in no format that npp knows, and no table: line {line} is unlike "
                    "those before it. Save the events as CSV or QuakeML."
                )
            message = f"{name}, line {line}: expected {width} cells, but found {len(row)}."
            raise (
                Misaligned(message, self.first_row) if self.blank_separated else InputError(message)
            )
        if self.free_text:
            row = [*row[: width - 1], " ".join(row[width - 1 :])]
        return row[:width] + [""] * (width - len(row))
