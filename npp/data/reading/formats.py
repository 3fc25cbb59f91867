"""Recognising a source's format by its content, and reading it as a `Table`."""

from pathlib import Path
from typing import Any

import pandas as pd

from npp.data.reading import files
from npp.data.reading.delimited import read_delimited
from npp.data.reading.table import ColumnFilter, Table
from npp.errors import InputError, require


def read_table(source: Any, wanted: ColumnFilter, encoding: str | None = None) -> Table:
    """Read a file or a DataFrame. Columns whose name is not `wanted` may be left out."""
    if isinstance(source, pd.DataFrame):
        table = Table.from_frame(source, wanted)
    elif isinstance(source, str | Path):
        path = files.existing_file(source)
        table = _read_file(path, wanted, encoding)
        table.sha256 = files.sha256(path)
    else:
        raise InputError(f"Give a file's path or a DataFrame, not {type(source).__name__}.")
    require(len(table), f"{table.name} holds no rows of data.")
    return table


def _read_file(path: Path, wanted: ColumnFilter, encoding: str | None) -> Table:
    with files.open_bytes(path) as stream:
        head = stream.read(4096)
    encoding = encoding or files.marked_encoding(head)
    require(encoding or b"\0" not in head, f"{path.name} is a binary file of an unknown format.")
    try:
        return read_delimited(path, wanted, encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path.name} is not {encoding} text ({error}).") from None
    # Every legacy code page agrees on digits and Latin letters, so values are safe whichever it is.
    table = read_delimited(path, wanted, "latin-1")
    table.notes.append("The file is not UTF-8 and was read as Latin-1; encoding=… names another.")
    return table
