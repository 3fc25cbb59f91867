"""Reads regions in the formats of GIS programs, all of which put longitude first."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from npp.extras import import_extra
from npp.numerics.arrays import Floats

Polygons = list[list[Floats]]

GIS_SUFFIXES = (".shp", ".kml", ".kmz", ".gpkg", ".zip")
# A geometry runs from its keyword to the last bracket before the next word.
WKT = re.compile(r"(MULTI)?(POLYGON|LINESTRING)\s*(ZM?|M)?\s*\([-+.,()\d\seE]*\)", re.IGNORECASE)
_DEGREES = "EPSG:4326"


def polygons_of(shape: Any, lines: bool = False) -> Polygons:
    """Take the polygons and the closed lines out of a shapely geometry, or all its `lines`."""
    if shape is None or shape.is_empty:
        return []
    if hasattr(shape, "geoms"):
        return [polygon for part in shape.geoms for polygon in polygons_of(part, lines)]
    if isinstance(shape, shapely.Polygon):
        return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(shape)]]
    return [[shapely.get_coordinates(shape)]] if _is_wanted(shape, lines) else []


def _is_wanted(shape: Any, lines: bool) -> bool:
    return isinstance(shape, shapely.LineString) and (lines or shape.is_closed)


def wkt_polygons(text: str, lines: bool) -> Polygons:
    """Read every geometry of well-known text, wherever it stands, as in a column of a table."""
    found = []
    for match in WKT.finditer(text):
        surplus = match[0].count(")") - match[0].count("(")  # the end of a collection
        found += polygons_of(shapely.from_wkt(match[0].rsplit(")", max(surplus, 0))[0]), lines)
    return found


def geojson_polygons(text: str, lines: bool) -> Polygons:
    return _polygons_within(json.loads(text), lines)


def _polygons_within(node: Any, lines: bool) -> Polygons:
    if lines and node and node["type"] in ("LineString", "MultiLineString"):
        return polygons_of(shapely.geometry.shape(node), lines)
    if node and node["type"] in ("Polygon", "MultiPolygon"):
        parts = [node["coordinates"]] if node["type"] == "Polygon" else node["coordinates"]
        return [[np.array(ring, float)[:, :2] for ring in part] for part in parts]
    members = node and (node.get("features") or node.get("geometries") or [node.get("geometry")])
    return [part for member in members or [] if member for part in _polygons_within(member, lines)]


def gis_polygons(path: Path, local: bool, lines: bool) -> Polygons:
    """Read every layer of a shapefile, KML or GeoPackage. A projected one is turned to degrees."""
    import pyproj

    pyogrio, found = import_extra("pyogrio", "gis", f"A region in {path.name}"), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of attributes and heights, which are not used
        for layer, _ in pyogrio.list_layers(path):
            about, _, shapes, _ = pyogrio.raw.read(path, layer, columns=[], force_2d=True)
            shapes = [] if shapes is None else shapely.from_wkb(shapes)
            if about["crs"] and not local:
                to_degrees = pyproj.Transformer.from_crs(about["crs"], _DEGREES, always_xy=True)
                shapes = shapely.transform(shapes, to_degrees.transform, interleaved=False)
            found += [polygon for shape in shapes for polygon in polygons_of(shape, lines)]
    return found


def union_of_cells(south_west: Floats, size: float | Floats) -> Polygons:
    """Join cells of this size, given by their south-west corners, into polygons."""
    sides = np.round(np.hstack([south_west, south_west + size]), 6)
    return polygons_of(shapely.union_all(shapely.box(*sides.T)))
