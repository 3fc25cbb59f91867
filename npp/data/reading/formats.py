"""Recognising a source's format by its content, and reading it as a `Table`."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from npp.data.reading import binary, files, structured
from npp.data.reading.delimited import read_delimited
from npp.data.reading.table import ColumnFilter, Table
from npp.errors import InputError, require


def read_table(source: Any, wanted: ColumnFilter, encoding: str | None = None) -> Table:
    """Read a file, a DataFrame or an ObsPy catalog. Columns not `wanted` may be left out."""
    if isinstance(source, pd.DataFrame):
        table = Table.from_frame(source, wanted)
    elif isinstance(source, str | Path):
        path = files.existing_file(source)
        table = _read_file(path, wanted, encoding)
        table.sha256 = files.sha256(path)
    elif type(source).__module__.startswith("obspy.") and hasattr(source, "events"):
        table = structured.from_obspy(source)
    else:
        raise InputError(
            f"Give a file's path, a DataFrame or an ObsPy catalog, not {type(source).__name__}."
        )
    require(len(table), f"{table.name} holds no rows of data.")
    return table


def _read_file(path: Path, wanted: ColumnFilter, encoding: str | None) -> Table:
    if binary.is_workbook(path):
        return binary.read_workbook(path, wanted)
    with files.open_bytes(path) as stream:
        head = stream.read(4096)
    if head.startswith(b"PAR1"):
        return binary.read_parquet(path, wanted)
    require(
        not head.startswith(b"\xd0\xcf\x11\xe0"),
        f"{path.name} is an old Excel file; save it as xlsx or CSV.",
    )
    encoding = encoding or files.marked_encoding(head)
    require(encoding or b"\0" not in head, f"{path.name} is a binary file of an unknown format.")
    opening = head.decode(files.marked_encoding(head) or "utf-8-sig", "ignore").lstrip()
    if opening.startswith("<") and re.search(
        r"<([\w-]+:)?(quakeml|eventParameters)|^<\?xml", opening
    ):
        return structured.read_quakeml(path)
    if re.match(r'(\[\s*)?\{\s*"', opening):
        return structured.read_json(path, wanted)
    try:
        return read_delimited(path, wanted, encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path.name} is not {encoding} text ({error}).") from None
    # Every legacy code page agrees on digits and Latin letters, so values are safe whichever it is.
    table = read_delimited(path, wanted, "latin-1")
    table.notes.append("The file is not UTF-8 and was read as Latin-1; encoding=… names another.")
    return table
