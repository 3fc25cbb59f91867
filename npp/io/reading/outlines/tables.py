"""Reads regions from rows of numbers: a polygon's corners, GMT's segments, or a list of cells."""

import csv
import re
from itertools import groupby
from typing import NamedTuple

import numpy as np
import shapely

from npp.errors import require
from npp.io.reading.columns import NAMES, normalise
from npp.io.reading.outlines.geometries import Polygons, union_of_cells
from npp.numerics.arrays import Floats

# Fewer points on a grid are more likely a polygon's corners in the wrong order.
_FEWEST_CELLS = 6
_COMMENT = re.compile(r"[#%>]|sep=")
_BREAK = re.compile(r">|(nan\W*)+$", re.IGNORECASE)
_HOLE = re.compile(r">.*-Ph|#\s*@H")
_MIDPOINTS = re.compile(r"mid|cent(re|er)", re.IGNORECASE)


class Outline(NamedTuple):
    """This holds polygons, with their two coordinates in the order in which the file has them.

    Attributes:
        order_known: Whether a header or the format says that longitude, or x, is first.
        usually_longitude_first: Whether the programs that write such a file put it first.
        remark: How the numbers were taken, where that is worth saying.
    """

    polygons: Polygons
    order_known: bool = True
    usually_longitude_first: bool = False
    remark: str = ""


class _Row(NamedTuple):
    """This is a row of numbers, with its GMT segment and the count of blank lines above it."""

    cells: list[str]
    segment: int
    paragraph: int


def table_outline(text: str, local: bool, name: str) -> Outline:
    lines = [line.strip() if line.strip(" \t,;") else "" for line in text.splitlines()]
    data = [
        line for line in lines if len(re.findall(r"\d+", line)) > 1 and not _COMMENT.match(line)
    ]
    require(data, f"{name} holds no coordinates.")
    mark = next((mark for mark in ";\t," if mark in data[-1]), " ")
    first = next((i for i, line in enumerate(lines) if _holds_numbers(line, mark)), None)
    require(first is not None, f"{name} holds no coordinates.")
    head = [line for line in lines[:first] if line]
    rows, holes = _rows(lines[first:], mark)
    columns = _named_columns(head, mark, len(rows[0].cells), local, name)
    numbers = np.array(
        [
            [row.cells[i] for i in columns] if columns else [*filter(None, row.cells)]
            for row in rows
        ],
        float,
    )
    known = local or bool(columns) or text.startswith("# @VGMT")
    by_gmt = any(line.startswith(">") for line in lines)
    parts = _parts(rows, numbers[:, :2], columns)
    midpoints = bool(_MIDPOINTS.search(" ".join(head)))
    if len(parts) == 1 and not by_gmt and (listed := _listed_cells(numbers, midpoints)):
        return listed._replace(order_known=known or listed.order_known)
    require(
        numbers.shape[1] == 2 or (numbers.shape[1] == 3 and (by_gmt or np.ptp(numbers[:, 2]) == 0)),
        f"{name} has {numbers.shape[1]} numbers in a row. Give it a header that names "
        f"{'x and y' if local else 'latitude and longitude'}.",
    )
    polygons: Polygons = []
    for part in parts:
        polygons += [] if rows[part[0]].segment in holes and polygons else [[]]
        polygons[-1].append(numbers[part, :2])
    return Outline(polygons, known, by_gmt)


def _rows(lines: list[str], mark: str) -> tuple[list[_Row], set[int]]:
    """Give the rows of numbers, and the segments that are holes."""
    rows, holes, segment, paragraph = [], set(), 0, 0
    for line in lines:
        if _BREAK.match(line):
            segment += 1
        elif not line:
            paragraph += 1
        elif not _COMMENT.match(line):
            rows.append(_Row(_cells(line, mark), segment, paragraph))
        if _HOLE.match(line):
            holes.add(segment)
    return rows, holes


def _parts(rows: list[_Row], points: Floats, columns: list[int]) -> list[list[int]]:
    """Group the rows by segment; else by blank lines or a column of ids, if that gives polygons."""

    def runs(keys: list[object]) -> list[list[int]]:
        return [list(run) for _, run in groupby(range(len(rows)), keys.__getitem__)]

    segments = runs([row.segment for row in rows])
    others = [i for i in range(min(len(row.cells) for row in rows)) if columns and i not in columns]
    groupings = [runs([row.paragraph for row in rows])]
    groupings += [runs([row.cells[column] for row in rows]) for column in others]
    for parts in groupings if len(segments) == 1 else []:
        if len(parts) > 1 and all(
            len(p) > 2 and shapely.Polygon(points[p]).is_valid for p in parts
        ):
            return parts
    return segments


def _cells(line: str, mark: str) -> list[str]:
    (cells,) = csv.reader([line.lstrip("#%> \t")], delimiter=mark, skipinitialspace=True)
    return [cell.strip().replace(",", ".").replace("−", "-") for cell in cells]


def _holds_numbers(line: str, mark: str) -> bool:
    if not line or _COMMENT.match(line):
        return False
    return sum(bool(re.fullmatch(r"[-+]?\.?\d[-+.\deE]*", cell)) for cell in _cells(line, mark)) > 1


def _named_columns(lines: list[str], mark: str, width: int, local: bool, name: str) -> list[int]:
    """Find longitude and latitude in a header of `width` columns. There may be none.

    A comment serves as one only if it names each column, since prose says little of their order.
    """
    for line in reversed(lines):
        cells, is_comment = _cells(line, mark), _COMMENT.match(line)
        for names in (cells, re.split(r"[\s,;]+", line.lstrip("#%> \t"))):
            if (columns := _positions(names, local)) and (len(names) == width or not is_comment):
                # R writes no name above its row names.
                return [column + (len(names) == width - 1) for column in columns]
        require(
            is_comment,
            f"{name} needs the columns {'x and y' if local else 'latitude and longitude'}, and "
            f"has {', '.join(cells)}.",
        )
    return []


def _positions(words: list[str], local: bool) -> list[int]:
    header = [normalise(word) for word in words]
    roles = [["x"], ["y"]] if local else [[*NAMES["longitude"], "x"], [*NAMES["latitude"], "y"]]
    found = [[header.index(word) for word in names if word in header] for names in roles]
    return [columns[0] for columns in found] if all(found) else []


def _listed_cells(rows: Floats, midpoints: bool) -> Outline | None:
    """Recognise CSEP's lists: each cell's four sides, or one point of each.

    Args:
        midpoints: Whether the file says that its points are the cells' midpoints.
    """
    if rows.shape[1] >= 4:
        sizes = np.unique(np.round(rows[:, [1, 3]] - rows[:, [0, 2]], 6))
        if len(rows) == 1 or len(sizes) != 1 or sizes[0] <= 0:
            return None
        used = rows[rows[:, -1] > 0] if rows.shape[1] == 10 else rows  # a forecast's mask
        return Outline(union_of_cells(np.unique(used[:, [0, 2]], axis=0), sizes[0]))
    points = rows[:, :2].round(6)
    if len(np.unique(points, axis=0)) < max(len(points), 3 if midpoints else _FEWEST_CELLS):
        return None
    spacings = np.array([np.diff(np.unique(axis)).min(initial=np.inf) for axis in points.T])
    size = np.where(np.isinf(spacings), spacings.min(), spacings).round(6)
    steps = (points - points[0]) / size
    if np.abs(steps - steps.round()).max() > 0.01 or shapely.Polygon(points).is_valid:
        return None
    on_sides = not midpoints and np.abs(points[0] / size - (points[0] / size).round()).max() < 0.01
    polygons = union_of_cells(points if on_sides else points - size / 2, size)
    if len(polygons) > len(points) / 3:  # scattered corners, which only happen to lie on a grid
        return None
    sides = " by ".join(f"{side:g}" for side in dict.fromkeys(size))
    return Outline(
        polygons,
        False,
        True,
        f"{'south-west corners' if on_sides else 'midpoints'} of cells of {sides}",
    )
