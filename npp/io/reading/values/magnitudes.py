"""Finds and reads a table's magnitudes."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from npp.errors import InputError
from npp.io.reading import columns
from npp.io.reading.columns import NAMES, Column
from npp.io.reading.table import Table, to_number
from npp.numerics.arrays import Floats

# What catalogs write for "no magnitude".
_PLACEHOLDERS = (-9999, -999, -99.99, -99.9, -99, -9.99, -9.9, -9, 9.99, 99, 99.9, 99.99, 999, 9999)
_LARGEST = 12


def find_magnitudes(table: Table, name: Column | None, taken: Sequence[int]) -> int:
    """Find the column of magnitudes. Where there was a choice, a note says which was taken."""
    if name is not None:
        return columns.named(table, name, "magnitude_column")
    plain, scales = (
        [
            column
            for column in columns.find(table, NAMES[role])
            if column not in taken and _holds_magnitudes(table, column, role)
        ]
        for role in ("magnitude", "scale")
    )
    if not plain and not scales:
        if unreadable := columns.find(table, NAMES["magnitude"]):
            return unreadable[0]
        raise columns.missing(table, "magnitude", "magnitude_column=NAME")
    chosen = (plain or scales)[0] if plain or len(scales) == 1 else _best_scale(table, scales)
    if others := [table.names[column] for column in plain + scales if column != chosen]:
        which = f" (number {chosen + 1})" if table.names[chosen] in others else ""
        table.notes.append(
            f"Magnitudes are from column {table.names[chosen]}{which}, and not from "
            f"{', '.join(others)}; magnitude_column=… names another."
        )
    return chosen


def _holds_magnitudes(table: Table, column: int, role: str) -> bool:
    """Tell whether a column that is named as a magnitude holds any.

    It may be empty throughout, and one named `ms` may hold milliseconds.
    """
    values = np.array([_with_its_scale(cell) for cell in table.sample(column)])
    values = values[np.isfinite(values) & ~np.isin(values, _PLACEHOLDERS)]
    return bool(len(values) and (role == "magnitude" or np.median(values) <= _LARGEST))


def _best_scale(table: Table, scales: list[int]) -> int:
    """Choose Mw if about as many events have it as any scale, or else a scale that prevails."""
    known = np.array([np.count_nonzero(np.nan_to_num(_numbers(table, c))) for c in scales])
    if columns.normalise(table.names[scales[0]]) == "mw" and known[0] >= 0.9 * known.max():
        return scales[0]
    if (2 * known >= known.max()).sum() == 1:
        return scales[known.argmax()]
    names = ", ".join(table.names[column] for column in scales)
    raise InputError(
        f"{table.name} has several magnitude columns ({names}); choose with magnitude_column=NAME."
    )


def _numbers(table: Table, column: int) -> Floats:
    magnitudes = table.numbers(column, _with_its_scale)
    magnitudes[np.isin(magnitudes, _PLACEHOLDERS)] = np.nan
    return magnitudes


def _with_its_scale(text: str) -> float:
    """Read a magnitude such as `3.1 Ml`, `4.2[ML]` or `M 5`, or give infinity if it is none."""
    scale = r"(?:[\s(\[]*(?:m[a-z_]{0,4}|[a-z])[\s)\]:=]*)?"
    text = unicodedata.normalize("NFKC", text)
    found = re.fullmatch(
        rf"{scale}([-+−]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?){scale}", text, re.IGNORECASE
    )
    return to_number(found[1]) if found else np.inf


def read_magnitudes(table: Table, column: int) -> Floats:
    """Read the magnitudes, with NaN where one is missing."""
    magnitudes = _numbers(table, column)
    if (impossible := np.abs(magnitudes) > _LARGEST).any():
        row = int(impossible.argmax())
        text = str(table.columns[column][row])[:60]
        raise table.error(row, f"{text!r} in column {table.names[column]} is not a magnitude")
    if (n_zero := int((magnitudes == 0).sum())) > 5 + (np.abs(magnitudes - 0.15) < 0.11).sum():
        table.notes.append(f"{n_zero:,} magnitudes are exactly 0, which may stand for unknown.")
    return magnitudes
