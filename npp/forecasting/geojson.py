"""Converts the map of an advisory or a forecast to GeoJSON (RFC 7946)."""

import json
import math
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from npp.data.axis import TimeAxis
from npp.data.catalog_task import CatalogTask
from npp.data.space.grid import Grid
from npp.data.split import Window
from npp.errors import require
from npp.forecasting.advisory import PERIODS, Advisory
from npp.forecasting.aftershock_area import AftershockArea
from npp.forecasting.forecast import Forecast
from npp.forecasting.public_text import DISCLAIMER
from npp.forecasting.verification import chance_in_share
from npp.io.storage import write_text
from npp.numerics.arrays import Floats

GeoJSON = dict[str, Any]

# With more cells, squares of them are joined, which keeps a file to about 3 MB.
_MOST_CELLS = 10_000
_DIGITS = 5


def advisory_geojson(advisory: Advisory) -> GeoJSON | None:
    """Give the map of an advisory's coming week, or None unless it has one in degrees.

    The cells come first, and the last feature is the aftershock area.
    A cell's chance allows for how uncertain the zone's count is: it is 1 − E[(1 − share)^count].
    """
    if (found := advisory.map) is None or found.grid.region.projection is None:
        return None
    boxes, shares = _joined(found.grid, found.shares)
    columns = {}
    for size, counts in advisory.weekly_counts.items():
        columns[f"expected_M{size:g}"] = shares * counts.mean()
        columns[f"p_M{size:g}"] = chance_in_share(shares, counts)
    window = Window(advisory.start, advisory.start + PERIODS["1 Week"])
    collection = _collection(boxes, columns, advisory.mainshock.axis, window)
    collection["features"] += [_area_feature(advisory.area)] if advisory.area else []
    return collection


def forecast_geojson(issued: Forecast, model: str | None = None) -> GeoJSON | None:
    """Give the map of a forecast of one period, or None unless it has one in degrees.

    A cell's chance is 1 − exp(−expected), which errs on the high side.

    Args:
        model: The name of a spatial model. The default is the one that leads the report.
    """
    task, options = issued.task, issued.options
    require(model is None or model in issued.maps, f"The forecast has no map of {model}.")
    if not issued.maps or options.repeated or not isinstance(task, CatalogTask):
        return None
    model = model or options.leading(list(issued.maps))
    if (found := issued.maps[model]).grid.region.projection is None:
        return None
    (boxes, shares), m_target = _joined(found.grid, found.shares), task.thresholds.m_target
    columns = {f"expected_M{m_target:g}": shares * found.expected().sum()}
    for size in options.thresholds(task):
        columns[f"p_M{size:g}"] = -np.expm1(-shares * found.expected(size).sum())
    return {"model": model} | _collection(boxes, columns, task.axis, options.periods(task)[0])


def write_geojson(collection: GeoJSON | None, path: Path) -> None:
    """Write a map without spaces, if there is one."""
    if collection is not None:
        write_text(path, json.dumps(collection, separators=(",", ":"), allow_nan=False) + "\n")


def _area_feature(area: AftershockArea) -> GeoJSON:
    """Give the area's parts, which are cut in two where the date line runs through them."""
    whole = shapely.union_all([shapely.Polygon(ring).buffer(0) for ring in area.outlines])
    turns = [
        shapely.transform(whole, lambda xy, by=by: np.add(xy, [by, 0])) for by in (-360, 0, 360)
    ]
    cut = shapely.set_precision(shapely.intersection(turns, shapely.box(-180, -90, 180, 90)), 1e-6)
    parts = [part for part in shapely.get_parts(shapely.orient_polygons(cut)) if part.area > 0]
    sizes = {"share": area.share, "area_km2": area.region.area, "length_km": area.length}
    sizes |= {"width_km": area.width, "strike": area.strike}
    return {
        "type": "Feature",
        "geometry": json.loads(shapely.to_geojson(shapely.MultiPolygon(parts))),
        "properties": {"name": "aftershock area"}
        | {k: float(f"{v:.3g}") for k, v in sizes.items()},
    }


def _joined(grid: Grid, shares: Floats) -> tuple[Floats, Floats]:
    """Give each cell's west, south, east and north, and its share, with few enough cells."""
    steps = np.rint(grid.origins / grid.size).astype(np.int64)
    for factor in count(max(1, int(math.sqrt(grid.n_cells / _MOST_CELLS)))):
        blocks, members = np.unique(steps // factor, axis=0, return_inverse=True)
        if len(blocks) <= _MOST_CELLS:
            break
    boxes = np.hstack([blocks, blocks + 1]) * factor * grid.size
    boxes[:, 1::2] = boxes[:, 1::2].clip(-90, 90)
    boxes[:, ::2] -= 360 * np.floor((boxes[:, :1].round(9) + 180) / 360)
    return boxes.round(9), np.bincount(members.ravel(), shares).astype(float)


def _geometry(west: float, south: float, east: float, north: float) -> GeoJSON:
    """Give a cell's outline, anticlockwise, and cut in two if the date line runs through it."""

    def polygon(west: float, east: float) -> list[list[list[float]]]:
        return [[[west, south], [east, south], [east, north], [west, north], [west, south]]]

    if east <= 180:
        return {"type": "Polygon", "coordinates": polygon(west, east)}
    halves = [polygon(west, 180.0), polygon(-180.0, round(east - 360, 9))]
    return {"type": "MultiPolygon", "coordinates": halves}


def _collection(
    boxes: Floats, columns: dict[str, Floats], axis: TimeAxis, window: Window
) -> GeoJSON:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    features = [
        {
            "type": "Feature",
            "geometry": _geometry(*box),
            "properties": {
                name: float(f"{value:.{_DIGITS}g}")
                for name, value in zip(columns, row, strict=True)
            },
        }
        for box, row in zip(boxes.tolist(), rows, strict=True)
    ]
    start, end = (f"{axis.label(t)}Z" if axis.dated else axis.label(t) for t in window)
    about = {"start": start, "end": end, "notice": DISCLAIMER}
    return {"type": "FeatureCollection", **about, "features": features}
