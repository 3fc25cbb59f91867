"""`read_region`: a polygon from a file, a box, or one of CSEP's testing regions."""

import csv
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from npp.arrays import Floats
from npp.data.reading.columns import NAMES, normalise
from npp.data.reading.formats.files import marked_encoding, open_text
from npp.data.space.region import Region
from npp.errors import InputError, require
from npp.extras import import_extra

_CSEP_REGIONS = {
    "california": "california_relm_region",
    "california_collection": "california_relm_collection_region",
    "italy": "italy_csep_region",
    "italy_collection": "italy_csep_collection_region",
    "new_zealand": "nz_csep_region",
    "new_zealand_collection": "nz_csep_collection_region",
}
Polygons = list[list[Floats]]


def read_region(region: Any, local: bool = False) -> Region:
    """From [south, north, west, east], a CSEP region's name, a file, or an array of corners.

    Corners without a header are latitude and longitude, or with `local` x and y in km.
    """
    if isinstance(region, Region):
        return region
    if not isinstance(region, str | Path):
        try:
            numbers = np.array(region, float)
        except (TypeError, ValueError):
            raise InputError(f"region must be a file, a name or numbers, not {region!r}.") from None
        if numbers.ndim < 2:
            return Region.box(numbers.ravel().tolist(), local)
        return Region.of([[_corners(numbers, local, "the region")]], local, "the given polygon")
    path, key = Path(region).expanduser(), re.sub(r"[ -]", "_", str(region).lower())
    for name, function in _CSEP_REGIONS.items():
        if key in (name, function, function.removesuffix("_region")) and not path.is_file():
            require(not local, "A CSEP region needs latitudes and longitudes.")
            return Region.of(_csep_polygons(function), False, f"CSEP's region {name}")
    require(
        path.is_file(),
        f"There is no region file {path}. CSEP's regions are {', '.join(_CSEP_REGIONS)}; a box is "
        "[south,north,west,east].",
    )
    try:
        return Region.of(_file_polygons(path, local), local, path.name)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, EOFError) as error:
        raise InputError(
            f"{path.name} is not a polygon as CSV, GeoJSON or .npy ({error})."
        ) from error


def _file_polygons(path: Path, local: bool) -> Polygons:
    if path.suffix.lower() == ".npy":
        return [[_corners(np.load(path, allow_pickle=False), local, path.name)]]
    with open_text(path, marked_encoding(path.read_bytes()) or "utf-8", "replace") as file:
        text = file.read().strip()
    if not text.startswith("{"):
        return [[_table_corners(text, local, path.name)]]
    polygons = _geojson_polygons(json.loads(text))
    require(polygons, f"{path.name} holds no polygon.")
    return polygons


def _corners(numbers: Floats, local: bool, name: str) -> Floats:
    require(
        numbers.ndim == 2 and numbers.shape[1] == 2,
        f"The corners of {name} must have shape [corners, 2], not {list(numbers.shape)}.",
    )
    return numbers if local else numbers[:, ::-1]


def _table_corners(text: str, local: bool, name: str) -> Floats:
    lines = [line.strip() for line in text.splitlines() if line.strip(" \t,;")]
    mark = next((mark for mark in ";\t," if mark in lines[-1]), " ")
    lines = [line for line in lines if not re.match(r"[#>]|sep=", line) or "lat" in line.lower()]
    cells = csv.reader([line.lstrip("# ") for line in lines], delimiter=mark, skipinitialspace=True)
    rows = [[cell.strip().replace(",", ".").replace("−", "-") for cell in row] for row in cells]
    if re.fullmatch(r"[-+.\deE]+", "".join(rows[0])):
        return _corners(
            np.array([[cell for cell in row if cell] for row in rows], float), local, name
        )
    header = [normalise(cell) for cell in rows[0]]
    roles = [["x"], ["y"]] if local else [[*NAMES["longitude"], "x"], [*NAMES["latitude"], "y"]]
    columns = [
        header.index(word) for words in roles for word in [w for w in words if w in header][:1]
    ]
    require(
        len(columns) == 2,
        f"{name} needs the columns {'x and y' if local else 'latitude and longitude'}, and has "
        f"{', '.join(rows[0])}.",
    )
    return np.array([[row[column] for column in columns] for row in rows[1:]], float)


def _geojson_polygons(node: Any) -> Polygons:
    if node and node["type"] in ("Polygon", "MultiPolygon"):
        parts = [node["coordinates"]] if node["type"] == "Polygon" else node["coordinates"]
        return [[np.array(ring, float)[:, :2] for ring in part] for part in parts]
    members = node and (node.get("features") or node.get("geometries") or [node.get("geometry")])
    return [part for member in members or [] if member for part in _geojson_polygons(member)]


def _csep_polygons(function: str) -> Polygons:
    grid = getattr(import_extra("csep.core.regions", "csep", "A CSEP region"), function)()
    west, south = grid.origins().T
    sides = np.round([west, south, west + grid.dh, south + grid.dh], 6)
    parts = shapely.get_parts(shapely.union_all(shapely.box(*sides)))
    return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(part)] for part in parts]
