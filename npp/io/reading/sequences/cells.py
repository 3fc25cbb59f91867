"""Reads the values that tables of sequences have and catalogs do not: amounts and durations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from npp.io.reading.formats.layout import DURATION
from npp.io.reading.table import Table, as_texts
from npp.numerics.arrays import Floats

_GROUPED = r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"
# Beside one of these, 1,020 is no decimal: a point, two commas, or a whole number such as 978.
_SHOWS_GROUPING = r".*\.\d+|.*,.*,.*|-?\d{3}"


def read_numbers(table: Table, column: int) -> Floats:
    """Read numbers in which a comma may group thousands, where the column shows that it does."""
    cells = table.columns[column]
    if (has_comma := np.strings.find(cells, ",") >= 0).any():
        texts = pd.Series(cells.astype(object))
        may_group = texts[has_comma].str.fullmatch(_GROUPED).all()
        if may_group and texts.str.fullmatch(_SHOWS_GROUPING).any():
            table = replace(table, columns={column: as_texts(texts.str.replace(",", ""))})
    return table.numbers(column)


def holds_durations(table: Table, column: int) -> bool:
    """Tell whether the cells look like 00:30:35, or like pandas' 2 days 01:01:11."""
    sample = table.sample(column)
    return sum(bool(DURATION.fullmatch(cell)) for cell in sample) > len(sample) / 2


def read_durations(table: Table, column: int) -> Floats:
    """Read durations as days."""
    cells = pd.Series(table.columns[column].astype(object))
    parts = cells.str.extract(f"^{DURATION.pattern}$").astype(float)
    if (wrong := parts[1].isna().to_numpy()).any():
        row = wrong.argmax()
        raise table.error(row, f"{cells[row]!r} in column {table.names[column]} is no duration")
    return parts.fillna(0).to_numpy() @ [86_400, 3600, 60, 1] / 86_400
