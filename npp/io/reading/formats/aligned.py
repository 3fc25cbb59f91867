"""Reads text in aligned columns in which cells may be blank, as the NCEDC and the ANSS write it."""

import re
from typing import IO

import numpy as np

from npp.io.reading.columns import is_known
from npp.io.reading.formats.layout import COMMENT, detect_layout
from npp.io.reading.formats.rows import Collector
from npp.io.reading.table import ColumnFilter, Table

_LONGEST_LINE = 400


def read_aligned(text: IO[str], name: str, wanted: ColumnFilter, first_row: int) -> Table | None:
    """Cut the lines wherever the header and every row have a blank.

    The result is None unless each of the resulting columns has a name of its own.
    """
    lines = [line.rstrip() for line in text]
    headers = (i for i in range(first_row - 1, -1, -1) if sum(map(is_known, lines[i].split())) > 1)
    if (header := next(headers, None)) is None:
        return None
    rows = [
        i
        for i in range(first_row, len(lines))
        if not COMMENT.match(lines[i]) and re.search(r"\d\s+\S*\d", lines[i])
    ]
    if not any("  " in lines[row] for row in rows):
        return None
    rows.insert(0, header)
    filled = np.zeros(_LONGEST_LINE, bool)
    for row in rows:
        codes = np.frombuffer(lines[row].encode("ascii", "replace")[:_LONGEST_LINE], np.uint8)
        filled[: len(codes)] |= codes != ord(" ")
    spans = np.flatnonzero(np.diff(filled, prepend=False, append=False)).reshape(-1, 2).tolist()
    cells = [[lines[row][first:last].strip() for first, last in spans] for row in rows]
    if not all(cells[0]) or sum(map(is_known, cells[0])) < 2:
        return None
    layout = detect_layout(cells[:500], [False] * len(cells[:500]), is_known)
    collector = Collector(name, layout, wanted)
    collector.add_rows(zip((row + 1 for row in rows[1:]), cells[1:], strict=True), last=True)
    return collector.table("text in aligned columns")
