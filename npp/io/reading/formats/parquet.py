"""Reads Parquet files."""

from dataclasses import replace
from pathlib import Path

from npp.errors import InputError
from npp.extras import import_extra
from npp.io.reading.formats import files
from npp.io.reading.table import ColumnFilter, Table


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
