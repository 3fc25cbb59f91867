"""Tables in binary files: Excel workbooks and Parquet."""

import datetime
import warnings
import zipfile
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from npp.data.reading import files
from npp.data.reading.columns import is_known
from npp.data.reading.layout import COMMENT, detect_layout
from npp.data.reading.rows import Collector
from npp.data.reading.table import ColumnFilter, Table
from npp.errors import InputError
from npp.extras import import_extra


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            files.require_size(sum(member.file_size for member in archive.infolist()), path.name)
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return "" if cell is None else str(cell)


def read_workbook(path: Path, wanted: ColumnFilter) -> Table:
    """The first sheet that has a header that we know, or else the first."""
    import openpyxl  # slow to import

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
        try:
            sheets = []
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = ([_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
                opening = list(islice(rows, 500))
                layout = detect_layout(
                    opening, [bool(row and COMMENT.match(row[0])) for row in opening], is_known
                )
                sheets.append((sheet.title, layout, chain(opening, rows)))
            title, layout, body = max(sheets, key=lambda s: any(map(is_known, s[1].header or [])))
            numbered = islice(enumerate(body, 1), layout.first_row, None)
            collector = Collector(path.name, replace(layout, numbers_rows=False), wanted)
            collector.add_rows(numbered, last=True)
        except InputError:
            raise
        except (KeyError, ValueError, SyntaxError, zipfile.BadZipFile) as error:
            raise InputError(f"{path.name} is a damaged workbook ({error}).") from None
    table = collector.table("Excel workbook")
    notes = [f"Of {len(sheets)} sheets, {title} was read."] if len(sheets) > 1 else []
    return replace(table, place="row", notes=table.notes + notes)


def read_parquet(path: Path, wanted: ColumnFilter) -> Table:
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        file = parquet.ParquetFile(path)
        files.require_rows(file.metadata.num_rows, path.name)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path.name} is a damaged Parquet file ({error}).") from None
    return replace(Table.from_frame(frame, wanted, path.name), format="Parquet")
