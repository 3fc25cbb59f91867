"""Reads regular delimited text fast, by cutting whole blocks of lines into cells with NumPy.

Anything irregular makes it decline a block, which is then read row by row.
"""

import re

import numpy as np
from numpy.typing import NDArray

from npp.io.reading.formats.layout import COMMENT, WHITESPACE
from npp.io.reading.table import TEXT, Texts
from npp.numerics.arrays import Ints

_NEWLINE, _QUOTE, _LONGEST_CELL = ord("\n"), ord('"'), 200
_COMMENT_LINE = re.compile("\n" + COMMENT.pattern)


def _cell_bounds(codes: NDArray[np.uint8], separator: str, width: int) -> tuple[Ints, Ints] | None:
    """Find where each cell starts and ends, [lines, width], if every line has `width` cells."""
    line_ends, quotes = np.flatnonzero(codes == _NEWLINE), np.flatnonzero(codes == _QUOTE)
    breaks = (
        codes <= 32 if separator == WHITESPACE else (codes == ord(separator)) | (codes == _NEWLINE)
    )
    if len(quotes):
        # Quotes must open and close whole cells within a line, with none inside.
        if len(quotes) % 2 or not (
            breaks[quotes[::2] - 1].all() and breaks[quotes[1::2] + 1].all()
        ):
            return None
        run_lengths = np.diff(quotes, prepend=0, append=len(codes))
        breaks &= (np.arange(len(run_lengths)) % 2 == 0).repeat(run_lengths)
    if separator == WHITESPACE:
        edges = np.flatnonzero(np.diff(breaks, prepend=True))
        starts, ends = edges[::2], edges[1::2]
    else:
        ends = np.flatnonzero(breaks)
        starts = np.append(0, ends[:-1] + 1)
    if len(ends) != len(line_ends) * width or not breaks[line_ends].all():
        return None
    starts, ends = starts.reshape(-1, width), ends.reshape(-1, width)
    aligned = (ends[:, -1] <= line_ends).all() and (starts[1:, 0] > line_ends[:-1]).all()
    return (starts, ends) if aligned else None


def cut_plain(
    block: str, separator: str, names: list[str], kept: list[int]
) -> dict[int, Texts] | None:
    """Cut the kept columns from a block of whole lines, or give None if it is irregular."""
    if not kept or "\0" in block or _COMMENT_LINE.search("\n" + block):
        return None
    codes = np.frombuffer(block.encode(), np.uint8)
    if (bounds := _cell_bounds(codes, separator, len(names))) is None:
        return None
    columns, padded = {}, np.append(codes, np.zeros(_LONGEST_CELL, np.uint8))
    for column in kept:
        starts, ends = bounds[0][:, column], bounds[1][:, column]
        quoted = codes[starts] == _QUOTE
        lengths = ends - starts - 2 * quoted
        if (longest := max(lengths.max(), 1)) > _LONGEST_CELL:
            return None
        cells = np.lib.stride_tricks.sliding_window_view(padded, longest)[starts + quoted]
        cells *= np.arange(longest) < lengths[:, None]
        raw = cells.view(f"S{longest}")[:, 0]
        texts = raw.astype(TEXT) if cells.max() < 128 else np.strings.decode(raw).astype(TEXT)
        columns[column] = (
            np.strings.strip(texts)
            if (cells == 32).any() or (cells == 9).any() or cells.max() > 127
            else texts
        )
    first = columns[kept[0]]
    empty_or_header = (
        (first == "") | (first == names[kept[0]]) | (first == "\ufeff" + names[kept[0]])
    )
    return None if empty_or_header.any() else columns
