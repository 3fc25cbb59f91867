"""Streams delimited text into a `Table`."""

import csv
import io
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from npp.errors import InputError, require
from npp.io.reading.columns import is_known
from npp.io.reading.formats import files
from npp.io.reading.formats.aligned import read_aligned
from npp.io.reading.formats.headers import joined_names
from npp.io.reading.formats.layout import (
    WHITESPACE,
    Comment,
    Layout,
    detect_separator,
    detect_text_layout,
    preamble_length,
    split_lines,
)
from npp.io.reading.formats.plain import cut_plain
from npp.io.reading.formats.positional import recognise
from npp.io.reading.formats.rows import Collector, Misaligned, NumberedRow
from npp.io.reading.table import ColumnFilter, Table

NO_HEADER = "The file has no header"

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", WHITESPACE: "blanks"}
_OPENING_LINES, _LONGEST_PREAMBLE, _BLOCK = 500, 3000, 2**20


def read_delimited(
    path: Path, wanted: ColumnFilter, encoding: str, comment: Comment, errors: str = "strict"
) -> Table:
    """Read a table of delimited text.

    If blanks separate the cells and a row lacks one, the file is read again as aligned columns, and
    failing that as rows that lack one of several magnitudes.
    """
    opened = partial(files.open_text, path, encoding, errors)
    try:
        with opened() as text:
            return _read_separated(text, path.name, wanted, comment, may_lack_scales=False)
    except Misaligned as error:
        first_row = error.first_row
    with opened() as text:
        if (table := read_aligned(text, path.name, wanted, first_row)) is not None:
            return table
    with opened() as text:
        return _read_separated(text, path.name, wanted, comment, may_lack_scales=True)


def _read_separated(
    text: IO[str], name: str, wanted: ColumnFilter, comment: Comment, may_lack_scales: bool
) -> Table:
    lines = io.StringIO(_read_block(text, name)).readlines()
    require(any(line.strip() for line in lines), f"{name} is empty.")
    n_comments = next((i for i, line in enumerate(lines) if not comment.match(line)), 0)
    n_preamble = preamble_length(lines[:_LONGEST_PREAMBLE], is_known)
    opening = ["\n"] * n_preamble + lines[n_preamble : max(n_comments, n_preamble) + _OPENING_LINES]
    separator = detect_separator(opening, comment)
    layout, known_format = _layout(opening, separator, comment)
    rows = Collector(name, layout, wanted, separator == WHITESPACE, may_lack_scales)
    n_read = layout.first_row
    for block, last in _blocks("".join(lines[n_read:]), text, name):
        regular = not last and rows.shape.plain > 0
        columns = cut_plain(block, separator, rows.shape.names, rows.kept) if regular else None
        n_lines = block.count("\n")
        if columns is None:
            rows.add_rows(_numbered_rows(block, n_read, separator, layout, name, comment), last)
        else:
            rows.add_columns(columns, n_read + 1 + np.arange(n_lines))
        n_read += n_lines
    table = rows.table(known_format or f"text separated by {_SEPARATORS[separator]}")
    if known_format:
        order = ", ".join(f"{n} {c}" for n, c in enumerate(table.names, 1) if not c.isdigit())
        table.notes.append(
            f"{NO_HEADER}; its columns were taken as those of {known_format} ({order}). "
            "Options such as latitude_column=NUMBER name others."
        )
    return table


def _layout(opening: list[str], separator: str, comment: Comment) -> tuple[Layout, str | None]:
    """Detect the layout, and give the format's name too if its columns are known by position."""
    layout = detect_text_layout(opening, separator, is_known, comment)
    header, width = [name for name in layout.header or [] if name], len(layout.kinds)
    # A line of prose above a wide table can pass for its header, but few of its words are names.
    may_be_prose = len(header) != width or sum(map(is_known, header)) < min(width / 2, 6)
    if layout.header is None or (separator == WHITESPACE and width > 8 and may_be_prose):
        first = layout.first_data
        below = split_lines(opening[first : first + 200], separator)
        rows = [row for row in below if not layout.is_footer(row)]
        if found := recognise(rows, layout.kinds, may_guess=sum(map(is_known, header)) < 3):
            return replace(layout, header=found[1], first_row=first), found[0]
    if layout.header and separator == WHITESPACE:
        return replace(layout, header=joined_names(layout.header, layout.kinds)), None
    return layout, None


def _read_block(text: IO[str], name: str) -> str:
    block, rest = text.read(_BLOCK), text.readline(files.MAX_LINE_BYTES)
    require(
        len(rest) < files.MAX_LINE_BYTES,
        f"{name} is not a table: it has a line of over 16 million characters.",
    )
    return block + rest


def _blocks(block: str, text: IO[str], name: str) -> Iterator[tuple[str, bool]]:
    """Yield blocks of whole rows, and whether each is the last, which may end in a footer."""
    while following := _read_block(text, name):
        within_quotes = block.count('"') % 2 and len(block) < 8 * _BLOCK
        if len(following) < _BLOCK or within_quotes or not block:
            block += following
        else:
            yield block, False
            block = following
    yield block, True


def _numbered_rows(
    block: str, n_before: int, separator: str, layout: Layout, name: str, comment: Comment
) -> Iterator[NumberedRow]:
    lines = ("\n" if comment.match(line) else line for line in io.StringIO(block))
    reader, read = split_lines(lines, separator), 0
    open_quote = "a quotation mark is not closed"
    try:
        for row in reader:
            # A quoted cell may hold line breaks, but not what look like whole further rows.
            if reader.line_num > read + 1 and any(
                "\n" in cell and cell.count(separator) >= len(layout.kinds) - 1 for cell in row
            ):
                raise csv.Error(open_quote)
            yield n_before + read + 1, row
            read = reader.line_num
    except csv.Error as error:
        problem = open_quote if "field limit" in str(error) else error
        raise InputError(f"{name}, line {n_before + read + 1}: {problem}.") from None
