"""Defines the table of text cells to which every format is reduced before values are read."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import islice, takewhile
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from npp.data.dates import BadTimes, BadValue
from npp.errors import InputError
from npp.io.reading.formats.files import require_rows
from npp.numerics.arrays import Bools, Floats, Ints

Texts = NDArray[Any]
ColumnFilter = Callable[[str], bool]

TEXT = np.dtypes.StringDType()

_MISSING_WORDS = r"na n/a n.a. #n/a <na> nan nat null none unknown 不明 - -- --- — – ? . * -.- \n"
MISSING = frozenset(["", "no calculable", *_MISSING_WORDS.split()])


def as_texts(cells: Any) -> Texts:
    return np.strings.strip(np.array(cells, dtype=TEXT))


def footer_note(line: int) -> str:
    return f"The text from line {line} on was taken as a footer."


class BadRows(InputError):
    """Some rows have no time that can be read. The message names the first of them."""

    def __init__(self, message: str, rows: Ints | None = None) -> None:
        super().__init__(message)
        self.rows = rows


@dataclass
class Table:
    """A table holds columns of stripped text, and the line that each row came from.

    Attributes:
        names: Every column's name, in order. Names may repeat.
        columns: The cells of the columns that were asked for, by position.
        row_word: What messages call a row, such as "line", "row" or "event".
        whole: Reads the source again with every column, for the few questions that need them.
        footer: The last rows, each with its line, that were left out as remarks or totals.
        units: The cells of a row of units under the header, if there is one.
    """

    name: str
    format: str
    names: list[str]
    columns: dict[int, Texts]
    lines: Ints
    row_word: str = "line"
    sha256: str | None = None
    notes: list[str] = field(default_factory=list)
    whole: "Callable[[], Table] | None" = None
    footer: list[tuple[int, list[str]]] = field(default_factory=list)
    units: list[str] = field(default_factory=list)

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, wanted: ColumnFilter, name: str = "the DataFrame"
    ) -> Self:
        if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
            frame = frame.rename_axis("datetime")
        if any(level is not None for level in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        names = [str(column) for column in frame.columns]
        columns = {
            index: as_texts(frame.iloc[:, index].astype(str).to_numpy(object, na_value=""))
            for index, column in enumerate(names)
            if wanted(column)
        }
        return cls(name, "DataFrame", names, columns, np.arange(len(frame)) + 1, "row")

    @classmethod
    def from_records(
        cls,
        name: str,
        format: str,
        names: list[str],
        records: Iterable[Sequence[Any]],
        row_word: str,
    ) -> Self:
        blocks: list[Texts] = [np.empty((0, len(names)), TEXT)]
        records = iter(records)
        while cells := [
            ["" if c is None else str(c) for c in record] for record in islice(records, 5000)
        ]:
            blocks.append(as_texts(cells))
            require_rows(5000 * (len(blocks) - 2), name)
        grid = np.concatenate(blocks)
        return cls(name, format, names, dict(enumerate(grid.T)), np.arange(len(grid)) + 1, row_word)

    def load_all(self) -> None:
        if self.whole is not None and len(self.columns) < len(self.names):
            source = self.whole()
            rows = np.searchsorted(source.lines, self.lines)
            self.columns = {column: cells[rows] for column, cells in source.columns.items()}

    def with_footer_rows(self, is_data: Callable[[list[str]], bool]) -> Self:
        """Take back the footer's first rows, as far as they are data after all."""
        rows = list(takewhile(lambda row: is_data(row[1]), self.footer))
        if not rows:
            return self
        notes = [note for note in self.notes if note != footer_note(self.footer[0][0])]
        rest = self.footer[len(rows) :]
        return replace(
            self,
            columns={
                column: np.append(cells, as_texts([row[column] for _, row in rows]))
                for column, cells in self.columns.items()
            },
            lines=np.append(self.lines, [line for line, _ in rows]),
            notes=notes + [footer_note(line) for line, _ in rest[:1]],
            footer=rest,
            whole=None,
        )

    def subset(self, rows: Bools) -> Self:
        if rows.all():
            return self
        return replace(
            self,
            columns={c: cells[rows] for c, cells in self.columns.items()},
            lines=self.lines[rows],
        )

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: Any, problem: str) -> InputError:
        return InputError(f"{self.name}, {self.row_word} {self.lines[row]}: {problem}.")

    @contextmanager
    def locating_errors(self, *columns: int) -> Iterator[None]:
        """Add the file, the line, the column and the cell's text to a `BadValue` in the block."""
        try:
            yield
        except BadValue as bad:
            text = " ".join(str(self.columns[column][bad.row])[:60] for column in columns)
            names = ", ".join(self.names[column] for column in columns)
            error = self.error(bad.row, f"{text!r} in column {names} {bad}")
            raise BadRows(str(error), bad.rows) if isinstance(bad, BadTimes) else error from None

    def sample(self, column: int) -> list[str]:
        """Give about 200 cells from all over the column, without the missing ones."""
        cells = self.columns[column]
        spread = np.concatenate([cells[:100], cells[100 :: max(1, len(cells) // 100)]])
        return [cell for cell in spread.tolist() if cell.lower() not in MISSING]

    def distinct(self, column: int) -> tuple[Ints, list[str]]:
        """Give each cell's code, and the texts of the codes. It is fastest if one text prevails."""
        cells = self.columns[column]
        usual = Counter(cells[:100].tolist()).most_common(1)[0][0]
        codes, others = np.zeros(len(cells), np.int64), cells != usual
        found, texts = pd.factorize(cells[others].astype(object))
        codes[others] = found + 1
        return codes, [usual, *texts]

    def numbers(self, column: int, lenient: Callable[[str], float] | None = None) -> Floats:
        """Read the column as numbers, with NaN where one is missing.

        Args:
            lenient: Reads the cells that are not plain numbers. Without it they are errors.
        """
        cells = self.columns[column]
        with suppress(ValueError):
            numbers = cells.astype(np.float64)
            if not np.isinf(numbers).any():
                return numbers
        codes, distinct = pd.factorize(cells.astype(object))
        values = np.empty(len(distinct))
        with self.locating_errors(column):
            for code, text in enumerate(distinct):
                try:
                    values[code] = to_number(text)
                except ValueError:
                    if lenient is None:
                        raise BadValue(int(np.argmax(codes == code)), "is not a number") from None
                    values[code] = lenient(text)
        return values[codes]

    def whole_numbers(self, column: int, marks: str = ",.' \xa0\u202f") -> Floats:
        """Read counts or years, in which 1,000 is a thousand, unless every number ends in 000."""
        cells = self.columns[column]
        if (np.strings.str_len(cells) > 4).any():
            texts = pd.Series(cells.astype(object))
            grouped = texts.str.fullmatch(rf"-?[1-9]\d{{0,2}}([{marks}]\d{{3}})+")
            if grouped.any() and not texts.str.fullmatch(r"\d+[.,]000|").all():
                cells = as_texts(texts.mask(grouped, texts.str.replace(r"[^\d-]", "", regex=True)))
        return replace(self, columns={column: cells}).numbers(column)


def to_number(text: str) -> float:
    """Read a number with a decimal point or comma, or NaN for the usual words for "missing"."""
    if text.lower() in MISSING:
        return np.nan
    number = float(
        unicodedata.normalize("NFKC", text).replace(",", ".").replace("−", "-").removeprefix("'")
    )
    if np.isinf(number):
        raise ValueError(text)
    return number
