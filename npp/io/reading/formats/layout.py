"""Detects a text table's separator, header and first row from its opening lines."""

import csv
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from npp.data.dates import is_date, lacks_year
from npp.io.reading.table import MISSING

WHITESPACE = " "
DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
Comment = re.Pattern[str]
COMMENT = re.compile(r"\s*(#(?!N/A)|%|//)")
# Where a first cell may be a hashtag or an order's number, as #ai or #1001.
COMMENT_BUT_NO_LABEL = re.compile(r"\s*(#(?![^\s#,;|]+[,;|\t])|%|//)")

_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_WITH_THOUSANDS = re.compile(
    r"[-+−]?[1-9]\d{0,2}((\.\d{3})+,\d+|(,\d{3})+\.\d+|(,\d{3}){2,}|([\s'’]\d{3})+([.,]\d+)?)"
)
_CLOCK = re.compile(
    r"\d\d?[:h时時] ?\d\d?([:m分] ?\d\d?([.,:]\d*)?[s秒]?|分)?\s*(Z|[AP]M|UTC|[-+][\d:]+)?",
    re.IGNORECASE,
)
_MONTH = re.compile(r"[A-Za-z]\w{1,8} \d{4}|\d{4} [A-Za-z]\w{1,8}")
_DIGITS = re.compile(r"(?<![\w+])\d+")
_VALUES = ("number", "date", "clock")
# Nobody names a column by one of the first kind, as people do by the second.
_SURE_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[a-zµ°]{1,4}\^?[23²³]?/[a-z]{1,5}[23²³]?|m\^?[3³]|bar[ag]?|[kmg]?pa|psi[ag]?|"
    r"bbls?|bp[dm]|gpm|lp[ms]|m?mcf|°[cf]|deg ?[cf]|%"
)
_UNIT = re.compile(
    r"(?i)|-|s|sec|seconds|min|minutes|h|hrs?|hours|d|days?|years?|[kcm]?m|l|t|kg|[km]w|utc|local|"
    r"[ymdhs]+([-/.: ][ymdhs]+)+"
)


@functools.lru_cache(4096)
def kind_of(cell: str) -> str:
    """Classify a cell as `missing`, `number`, `clock`, `date` or `text`."""
    cell = cell.strip()
    if cell.lower() in MISSING:
        return "missing"
    if _NUMBER.fullmatch(cell) or _WITH_THOUSANDS.fullmatch(cell):
        return "number"
    if _CLOCK.fullmatch(cell) or ("day" in cell and DURATION.fullmatch(cell)):
        return "clock"
    # 10-14 is more often a range than a date.
    yearless = lacks_year(cell) and not cell.replace("-", "").isdigit()
    return "date" if yearless or is_date(cell) else "text"


def split_lines(lines: Iterable[str], separator: str) -> Any:
    """Split lines into cells with a `csv.reader`, whose `line_num` says how far it has read."""
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").replace("\u3000", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


@dataclass(frozen=True)
class Layout:
    """A layout says what a table's columns hold, and where its data begins.

    Attributes:
        kinds: What each column usually holds.
        header: The column names, or None where there are none.
        first_row: The index of the first row under the header.
        first_data: The index of the first row that is like the rest.
        numbers_rows: Whether the first column holds a different whole number in every row.
        units: The cells of a row of units under the header, if there is one.
    """

    kinds: list[str]
    header: list[str] | None
    first_row: int
    first_data: int
    numbers_rows: bool = False
    units: tuple[str, ...] = ()

    def is_footer(self, row: list[str]) -> bool:
        """Tell whether a row is a closing remark or a total, and not a damaged row of data."""
        first = next((cell.strip() for cell in row if cell.strip()), "")
        dated = any(
            kind == kind_of(cell) == "date" for kind, cell in zip(self.kinds, row, strict=False)
        )
        labelled = self.kinds[0] != "text" or not _is_data(row, self.kinds)
        return not dated and not first[:1].isdigit() and kind_of(first) == "text" and labelled


def _split_each(lines: list[str], separator: str) -> Iterator[list[str]]:
    # One at a time, so that a stray quote in a title cannot swallow the lines below it.
    for line in lines:
        try:
            yield next(split_lines([line.rstrip("\n")], separator), [])
        except csv.Error:
            yield []


def preamble_length(lines: list[str], known: Callable[[str], bool]) -> int:
    """Count the lines above the header that hold numbers, and could so be mistaken for the table.

    The header is here the line without numbers that has the most known names.
    """
    numbered = [i for i, line in enumerate(lines) if _DIGITS.search(line)]
    n_names = {
        i: sum(map(known, re.split(r"[\s,;|]+", lines[i][:2000])))
        for i in sorted({*range(max(numbered, default=0))} - {*numbered})
    }
    header = max(n_names, key=n_names.__getitem__, default=0)
    above = [i for i in numbered if i < header]
    if not above or n_names[header] < 2:
        return 0
    n_numbers = len(_DIGITS.findall(lines[numbered[len(above)]]))
    # Lines as full as those below it are data, and it is then a legend or a section's title.
    n_as_full = sum(len(_DIGITS.findall(lines[i])) >= n_numbers for i in above)
    is_header = n_numbers >= n_names[header] and n_as_full <= len(above) / 2
    return above[-1] + 1 if is_header else 0


def detect_separator(lines: list[str], comment: Comment) -> str:
    """Find the separator under which most digits end up in numbers, dates and clock times."""
    sample = [line[:2000] for line in lines if line.strip() and not comment.match(line)][-40:]

    def score(separator: str) -> float:
        rows = [row for row in _split_each(sample, separator) if len(row) > 1]
        values = [
            cell
            for row in rows
            for cell in row
            if kind_of(cell) in _VALUES or _MONTH.fullmatch(cell)
        ]
        # Splitting at blanks also finds the numbers inside place names, so it has to win clearly.
        return sum(map(str.isdigit, "".join(values))) * (0.7 if separator == WHITESPACE else 1)

    def widths(separator: str) -> set[int]:
        return set(map(len, _split_each(sample, separator)))

    best = max([",", ";", "\t", "|", WHITESPACE], key=score)
    # Tables that are typed by hand mix tabs with blanks.
    by_hand = best == "\t" and len(widths(best)) > 1 and len(widths(WHITESPACE)) == 1
    return WHITESPACE if by_hand else best


def detect_text_layout(
    lines: list[str], separator: str, known: Callable[[str], bool], comment: Comment
) -> Layout:
    comments = [bool(comment.match(line)) for line in lines]
    bare = [
        line.lstrip("#%/ ") if mark else line for line, mark in zip(lines, comments, strict=True)
    ]
    return detect_layout(list(_split_each(bare, separator)), comments, known)


def detect_layout(
    rows: list[list[str]], comments: list[bool], known: Callable[[str], bool]
) -> Layout:
    """Find the data by its likeness to the usual row, and the header among the rows above it."""
    body = [row for row, comment in zip(rows, comments, strict=True) if not comment]
    kinds = _usual_kinds(body[-60:])
    first = next(
        (i for i, row in enumerate(rows) if not comments[i] and _is_data(row, kinds)), len(rows)
    )

    def merit(index: int) -> tuple[bool, int, int]:
        cells = [cell for cell in rows[index] if cell.strip()]
        n_known = sum(map(known, cells))
        fits = abs(len(rows[index]) - len(kinds)) <= 1 and len(cells) >= len(kinds) / 2
        return (fits and n_known > 0, n_known, index) if fits or n_known > 1 else (False, -1, index)

    best = max(range(first), key=merit, default=None)
    if best is None or merit(best)[1] < (1 if comments[best] else 0):
        return Layout(kinds, None, first, first)
    # Units such as "h" and "days" are known names too, so their row can pass for the header.
    above = rows[best - 1] if best else []
    sure = any(_SURE_UNIT.fullmatch(cell.strip()) for cell in rows[best])
    if sure and _are_units(rows[best], above) and any(map(known, above)):
        best -= 1
    units = rows[best + 1] if best + 1 < first and _are_units(rows[best + 1], rows[best]) else []
    # Rulers and other remarks have no digits; any other row under the header is data, if damaged.
    below = range(best + 1 + bool(units), first)
    damaged = (i for i in below if not comments[i] and re.search(r"\d", "".join(rows[i])))
    labels = [row[0] for row in rows[first : first + 50] if _is_data(row, kinds)]
    numbered = all(map(str.isdigit, labels)) and len(set(labels)) == len(labels)
    header = [cell.strip() for cell in rows[best]]
    return Layout(
        kinds, header, next(damaged, first), first, numbered, tuple(map(str.strip, units))
    )


def _are_units(row: list[str], header: list[str]) -> bool:
    """Tell whether a row gives the units of a header's columns: at least half are known as such."""
    cells = [cell.strip() for cell in row]
    n_units = sum(bool(_SURE_UNIT.fullmatch(cell) or _UNIT.fullmatch(cell)) for cell in cells)
    has_values = any(kind_of(cell) in _VALUES for cell in cells)
    return len(row) == len(header) and 2 * n_units >= len(row) and not has_values


def _usual_kinds(rows: list[list[str]]) -> list[str]:
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    n_values = [sum(kind in _VALUES for kind in row) for row in kinds]
    kinds = [row for row, n in zip(kinds, n_values, strict=True) if n > max(n_values) / 2]
    if not kinds:
        return ["text"] * max(map(len, rows), default=1)
    # Later rows break ties, since a header may hold dates too.
    width = Counter(map(len, kinds[::-1])).most_common(1)[0][0]
    columns = zip(*[row for row in kinds[::-1] if len(row) == width], strict=True)
    present = [Counter(kind for kind in column if kind != "missing") for column in columns]
    return [counts.most_common(1)[0][0] if counts else "missing" for counts in present]


def _is_data(row: list[str], kinds: list[str]) -> bool:
    pairs = zip(kinds, map(kind_of, row), strict=False)
    matches = sum(usual == actual and usual in _VALUES for usual, actual in pairs)
    return matches > sum(kind in _VALUES for kind in kinds) / 2
