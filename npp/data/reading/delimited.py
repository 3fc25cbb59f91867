"""Delimited text, streamed into a `Table`."""

import csv
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from npp.data.reading import files
from npp.data.reading.columns import NAMES, is_known, normalise
from npp.data.reading.layout import (
    COMMENT,
    WHITESPACE,
    Layout,
    detect_separator,
    detect_text_layout,
    split_lines,
)
from npp.data.reading.positional import recognise
from npp.data.reading.table import ColumnFilter, Table, Texts, as_texts
from npp.errors import InputError, require

NumberedRow = tuple[int, list[str]]

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", WHITESPACE: "blanks"}
_OPENING_LINES = 400
_BLOCK = 5_000


def read_delimited(
    path: Path, wanted: ColumnFilter, encoding: str, known: Callable[[str], bool] = is_known
) -> Table:
    with files.open_text(path, encoding) as text:
        lines = _bounded_lines(text, path.name)
        opening = list(islice(lines, _OPENING_LINES))
        while opening and COMMENT.match(opening[-1]) and (more := list(islice(lines, 100))):
            opening += more
        opening += islice(lines, 100)
        require(any(line.strip() for line in opening), f"{path.name} is empty.")
        separator = detect_separator(opening)
        layout = detect_text_layout(opening, separator, known)
        format, notes = f"text separated by {_SEPARATORS[separator]}", []
        header = [name for name in layout.header or [] if name]
        # A line of prose above a table can pass for its header, but few of its words are names.
        if layout.header is None or (
            separator == WHITESPACE
            and (
                len(header) != len(layout.kinds)
                or sum(map(known, header)) < min(len(header) / 2, 6)
            )
            and len(layout.kinds) > 8
        ):
            first = layout.first_data
            sample = list(split_lines(opening[first : first + 50], separator))
            if found := recognise(sample, layout.kinds):
                format, layout = found[0], replace(layout, header=found[1], first_row=first)
                notes = [f"The file has no header; its columns were taken as those of {format}."]
        rows = _numbered_rows(
            chain(opening[layout.first_row :], lines), separator, layout, path.name
        )
        table = collect_rows(path.name, format, layout, rows, wanted, separator == WHITESPACE)
    table.notes += notes
    return table


def _bounded_lines(text: IO[str], name: str) -> Iterator[str]:
    while line := text.readline(files.MAX_LINE_BYTES):
        if len(line) == files.MAX_LINE_BYTES:
            raise InputError(f"{name} is not a table: it has a line of over 16 million characters.")
        yield line


def _numbered_rows(
    lines: Iterable[str], separator: str, layout: Layout, name: str
) -> Iterator[NumberedRow]:
    uncommented = ("\n" if line[0] in "#%/ " and COMMENT.match(line) else line for line in lines)
    reader, read = split_lines(uncommented, separator), 0
    open_quote = "a quotation mark is not closed"
    try:
        for row in reader:
            # A quoted cell may hold line breaks, but not what look like whole further rows.
            if reader.line_num > read + 1 and any(
                "\n" in cell and cell.count(separator) >= len(layout.kinds) - 1 for cell in row
            ):
                raise csv.Error(open_quote)
            yield layout.first_row + read + 1, row
            read = reader.line_num
    except csv.Error as error:
        problem = open_quote if "field limit" in str(error) else error
        raise InputError(f"{name}, line {layout.first_row + read + 1}: {problem}.") from None


def collect_rows(
    name: str,
    format: str,
    layout: Layout,
    rows: Iterable[NumberedRow],
    wanted: ColumnFilter,
    blank_separated: bool = False,
) -> Table:
    """Gather the wanted columns, leaving out empty rows, repeated headers and a footer."""
    shape = _RowShape.of(layout, blank_separated)
    kept = [i for i, column in enumerate(shape.names) if layout.header is None or wanted(column)]
    blocks: dict[int, list[Texts]] = {column: [as_texts([])] for column in kept}
    line_blocks, n_rows, notes = [np.empty(0, np.int64)], 0, []
    filled = (row for row in rows if _has_content(row[1], layout.header))
    block = list(islice(filled, _BLOCK))
    while block:
        following = list(islice(filled, _BLOCK))
        if len(following) < _BLOCK:
            block, following = block + following, []
            while block and layout.is_footer(block[-1][1]):
                notes = [f"The text from line {block.pop()[0]} on was taken as a footer."]
        n_rows += len(block)
        files.require_rows(n_rows, name)
        cells = [row if len(row) == shape.plain else shape.fit(row, n, name) for n, row in block]
        for column in kept:
            blocks[column].append(as_texts([row[column] for row in cells]))
        line_blocks.append(np.array([line for line, _ in block], np.int64))
        block = following
    columns = {column: np.concatenate(parts) for column, parts in blocks.items()}
    return Table(name, format, shape.names, columns, np.concatenate(line_blocks), notes=notes)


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
    joined: int | None = None
    free_text: bool = False
    plain: int = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "plain", len(self.names) if self.joined is None else -1)

    @classmethod
    def of(cls, layout: Layout, blank_separated: bool) -> "_RowShape":
        kinds, names = layout.kinds, layout.header
        if names is None:
            names = [
                {"date": "date", "clock": "time"}.get(kind, str(i))
                for i, kind in enumerate(kinds, 1)
            ]
        joined = None
        if len(kinds) == len(names) + 1 and kinds[-1] != "missing":
            pairs = [i for i in range(len(names)) if kinds[i : i + 2] == ["date", "clock"]]
            if layout.numbers_rows:
                names = ["row name", *names]  # R's write.table gives that column no name
            elif blank_separated and pairs and not set(NAMES["date"]) & set(map(normalise, names)):
                joined = pairs[0]
        last = len(names) - (joined is None)
        free_text = blank_separated and kinds[last : last + 1] == ["text"]
        return cls(names, blank_separated, joined, free_text)

    def fit(self, row: list[str], line: int, name: str) -> list[str]:
        if self.joined is not None:
            at = self.joined
            row = [*row[:at], " ".join(row[at : at + 2]), *row[at + 2 :]]
        width = len(self.names)
        too_long = not self.free_text and any(cell.strip() for cell in row[width:])
        # Between blanks, nothing shows which cell is the missing one.
        too_short = self.blank_separated and len(row) < width - self.free_text
        if too_long or too_short:
            raise InputError(f"{name}, line {line}: expected {width} cells, but found {len(row)}.")
        return row[:width] + [""] * (width - len(row))
