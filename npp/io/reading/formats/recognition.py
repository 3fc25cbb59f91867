"""Recognises a source's format by its content, and reads it as a `Table`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from npp.errors import InputError, require
from npp.io.reading.columns import is_known
from npp.io.reading.formats import (
    bulletins,
    files,
    hypoinverse,
    json_events,
    parquet,
    workbooks,
    xml_events,
)
from npp.io.reading.formats.delimited import read_delimited
from npp.io.reading.formats.layout import COMMENT, Comment
from npp.io.reading.table import ColumnFilter, Table

# How files begin that people try, and that hold no table that we can read.
_UNSUPPORTED = {
    rb"%PDF": "a PDF document",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file",
    rb"SQLite format": "an SQLite database or a GeoPackage",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x00\x00\x27\x0a": "a shapefile",
    rb"RD[AX]\d\n|X\n\x00": "an R data file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"ARROW1": "an Arrow or Feather file",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "an image",
    rb"7z\xbc\xaf|Rar!|(?s:.{257})ustar": "an archive other than zip",
    rb"\d{6}[DRQM][ \x00]\w": "a miniSEED waveform",
    rb"[JUI][12]\d{11}[\d ]{4}.{79}\r?\n": "a hypocentre file in the JMA's fixed columns",
}
_CODE_PAGES = ("Latin-1", "GB18030", "Big5", "cp932", "cp949", "cp1251", "cp1253", "cp1254")
_SAVE_AS = "Save the events as CSV or QuakeML."


def read_table(
    source: Any, wanted: ColumnFilter, encoding: str | None = None, comment: Comment = COMMENT
) -> Table:
    """Read a file, a DataFrame or an ObsPy catalog. Columns not `wanted` may be left out."""
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        table = Table.from_frame(source, wanted)
    elif isinstance(source, str | Path):
        path = files.existing_file(source)
        table = _read_file(path, wanted, encoding, comment)
        table.sha256 = files.sha256(path)
    elif type(source).__module__.startswith("obspy.") and hasattr(source, "events"):
        table = bulletins.from_obspy(source)
    else:
        raise InputError(
            f"Give a file's path, a DataFrame or an ObsPy catalog, not {type(source).__name__}."
        )
    with naming_unknown_formats(table):
        require(len(table), f"{table.name} holds no rows of data.")
    table.whole = lambda: read_table(source, lambda name: True, encoding, comment)
    return table


@contextmanager
def naming_unknown_formats(table: Table) -> Iterator[None]:
    """Add to an error that the format is unknown, if no column has a name that npp knows.

    That is then the likeliest cause of the error.
    """
    try:
        yield
    except InputError as error:
        if table.row_word != "line" or any(map(is_known, table.names)):
            raise
        raise InputError(
            f"{table.name} is in no format that npp knows. If it is a table, give its columns by "
            f"name or by number from 1. {error} {' '.join(table.notes)}".strip()
        ) from None


def _read_file(path: Path, wanted: ColumnFilter, encoding: str | None, comment: Comment) -> Table:
    if workbooks.is_zipped_workbook(path):
        return workbooks.read_workbook(path, wanted, comment)
    with files.open_bytes(path) as stream:
        head = stream.read(2**14)
    if head.startswith(workbooks.OLD_EXCEL):
        return workbooks.read_workbook(path, wanted, comment)
    if head.startswith(b"PAR1"):
        return parquet.read_parquet(path, wanted)
    for signature, kind in _UNSUPPORTED.items():
        require(
            not re.match(signature, head),
            f"{path.name} is {kind}, which is not supported. {_SAVE_AS}",
        )
    encoding = encoding or files.marked_encoding(head)
    require(
        encoding or b"\0" not in head[:4096], f"{path.name} is a binary file of an unknown format."
    )
    text = head.decode(files.marked_encoding(head) or "utf-8-sig", "replace").replace("\r\n", "\n")
    if bulletin := bulletins.recognise(text):
        return bulletins.read_bulletin(path, bulletin, encoding)
    if summary_format := hypoinverse.recognise(text):
        return hypoinverse.read_summaries(path, summary_format, encoding)
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', text):
        return json_events.read_json(path, wanted)
    root = re.match(
        r"(?s)\s*(?:<[?!](?:--.*?--|[^>\[]*(?:\[.*?\])?)>\s*)*<(?:[\w.-]+:)?([\w.-]+)", text
    )
    if root and root[1] == "Workbook":
        return workbooks.read_spreadsheet_xml(path, wanted, comment)
    if root and re.search(r"(?i)<([\w-]+:)?(quakeml|eventParameters|seiscomp)", text):
        return xml_events.read_events(path, "SeisComP XML" if root[1] == "seiscomp" else "QuakeML")
    if root and not re.search(r"(?i)<pre\b", text):
        kind = (
            "an HTML page"
            if root[1].lower() in ("html", "table", "meta")
            else f"XML of the kind <{root[1]}>"
        )
        raise InputError(f"{path.name} is {kind}, which is not supported. {_SAVE_AS}")
    return _read_text(path, wanted, encoding, comment, head)


def _read_text(
    path: Path, wanted: ColumnFilter, encoding: str | None, comment: Comment, head: bytes
) -> Table:
    try:
        return read_delimited(path, wanted, encoding or "utf-8", comment)
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path.name} is not {encoding} text ({error}).") from None
    # Every legacy code page agrees on digits and Latin letters, so values are safe whichever it is.
    encoding = max(_CODE_PAGES, key=lambda page: _n_known_names(head.decode(page, "replace")))
    table = read_delimited(path, wanted, encoding, comment, errors="replace")
    table.notes.append(
        f"The file is not UTF-8 and was read as {encoding}; encoding=… names another."
    )
    return table


def _n_known_names(text: str) -> int:
    """Count the words that name a column. Single letters also come of decoding wrongly."""
    words = set(re.findall(r"[^\s,;|]{2,}", text[:4000]))
    return sum(is_known(word) and "\ufffd" not in word for word in words)
