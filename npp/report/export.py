"""Saves a report's figures as SVG, PDF or PNG, and its tables as CSV."""

import re
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from npp.core.figures import Rounded, Table
from npp.errors import require_choice
from npp.evaluation.folder import write_csv
from npp.io.storage import atomic_path
from npp.report.contents import Report
from npp.report.drawing import draw, to_bytes
from npp.report.tables import text_of

FORMATS = ("pdf", "svg", "png")
# This is what journals ask of a picture, and of the dense layers of a vector figure.
_DPI = 300
_LONGEST_NAME = 60


def export(report: Report, folder: Path, format: str) -> list[Path]:
    """Write a file for each figure and table, named after its title, and give their paths."""
    require_choice("The figures' format", format, FORMATS)
    paths: list[Path] = []
    for item in report.figures_and_tables:
        stem = "-".join(re.findall(r"\w+", item.title.lower()))[:_LONGEST_NAME] or "untitled"
        suffix = "csv" if isinstance(item, Table) else format
        names = (f"{stem}{f'-{n}' * (n > 1)}.{suffix}" for n in count(1))
        paths.append(next(folder / name for name in names if folder / name not in paths))
        if isinstance(item, Table):
            write_csv(_numbers_of(item), paths[-1])
        else:
            with atomic_path(paths[-1]) as scratch:
                scratch.write_bytes(to_bytes(draw(item, report.labels), format, _DPI))
    return paths


def _numbers_of(table: Table) -> pd.DataFrame:
    """Replace each rounded cell by its numbers, with a column for each, as `gain low`."""
    columns = []
    for name, cells in table.columns.items():
        parts = pd.DataFrame(
            list(map(_parts, cells)), dtype=object, columns=None if cells else [""]
        )
        names = [f"{name} {part}".rstrip() for part in parts]
        columns.append(parts.set_axis(names, axis=1))
    return pd.concat(columns, axis=1) if columns else pd.DataFrame()


def _parts(cell: Any) -> dict[str, Any]:
    if isinstance(cell, Rounded):
        return cell.numbers
    return {"": text_of(cell) if isinstance(cell, list | dict | bool) else cell}
