"""Reads spreadsheets: Excel's of any age, OpenDocument, and the XML that agencies serve as .xls."""

import datetime
import io
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import python_calamine

from npp.errors import InputError, require
from npp.io.reading.columns import is_known
from npp.io.reading.formats import files
from npp.io.reading.formats.layout import Comment, detect_layout
from npp.io.reading.formats.rows import Collector
from npp.io.reading.formats.xml_events import elements, name_of
from npp.io.reading.table import ColumnFilter, Table

OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_INDEX = "{urn:schemas-microsoft-com:office:spreadsheet}Index"
_MOST_COLUMNS = 2**14

Sheets = dict[str, Iterable[list[str]]]


def is_zipped_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            files.require_size(sum(member.file_size for member in archive.infolist()), path.name)
            return bool(
                {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & {*archive.namelist()}
            )
    except zipfile.BadZipFile:
        return False


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def read_workbook(path: Path, wanted: ColumnFilter, comment: Comment) -> Table:
    if is_zipped_workbook(path):
        content = path.read_bytes()
    else:
        with files.open_bytes(path) as stream:
            content = stream.read()
    try:
        book = python_calamine.load_workbook(io.BytesIO(content))
        grids = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except python_calamine.CalamineError as error:
        raise InputError(f"{path.name} is a damaged or protected workbook ({error}).") from None
    sheets: Sheets = {name: (list(map(_text, row)) for row in grid) for name, grid in grids.items()}
    return _best_sheet(path.name, "Excel workbook", sheets, wanted, comment)


def read_spreadsheet_xml(path: Path, wanted: ColumnFilter, comment: Comment) -> Table:
    rows = ((table, row) for row, table in elements(path, "table") if name_of(row) == "row")
    sheets: Sheets = {
        f"number {number}": [list(_cells(row)) for _, row in group]
        for number, (_, group) in enumerate(groupby(rows, lambda pair: pair[0]), 1)
    }
    return _best_sheet(path.name, "SpreadsheetML", sheets, wanted, comment)


def _cells(row: Element) -> Iterator[str]:
    """Yield a row's cells. The file omits empty ones, and gives the next one's number."""
    position = 0
    for cell in row.findall("{*}Cell"):
        number = cell.get(_INDEX, "")
        skipped = max(min(int(number), _MOST_COLUMNS) - 1 - position, 0) if number.isdigit() else 0
        data = cell.find("{*}Data")
        text = "" if data is None else "".join(data.itertext())
        yield from [""] * skipped + [text.removeprefix("1899-12-31T")]  # so is a time of day stored
        position += skipped + 1


def _best_sheet(
    name: str, format: str, sheets: Sheets, wanted: ColumnFilter, comment: Comment
) -> Table:
    """Read the first sheet whose header has a known name, or else the first sheet."""
    require(sheets, f"{name} is a workbook without sheets.")
    found = []
    for title, rows in ((title, iter(rows)) for title, rows in sheets.items()):
        opening = list(islice(rows, 500))
        comments = [bool(row and comment.match(row[0] + "\t")) for row in opening]
        found.append((title, detect_layout(opening, comments, is_known), chain(opening, rows)))
    title, layout, body = max(found, key=lambda sheet: any(map(is_known, sheet[1].header or [])))
    collector = Collector(name, replace(layout, numbers_rows=False), wanted)
    collector.add_rows(islice(enumerate(body, 1), layout.first_row, None), last=True)
    table = collector.table(format)
    notes = [f"Of {len(sheets)} sheets, {title} was read."] if len(sheets) > 1 else []
    return replace(table, row_word="row", notes=table.notes + notes)
