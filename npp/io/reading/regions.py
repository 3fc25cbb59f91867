"""Defines `read_region`, which reads a polygon's file, a box, or one of CSEP's testing regions."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from npp.data.space.region import Region
from npp.errors import InputError, require
from npp.extras import import_extra
from npp.io.reading.formats.files import marked_encoding, open_text
from npp.io.reading.outlines import geometries
from npp.io.reading.outlines.tables import Outline, table_outline
from npp.numerics.arrays import Floats

log = logging.getLogger(__name__)

_CSEP_REGIONS = {
    "california": "california_relm_region",
    "california_collection": "california_relm_collection_region",
    "italy": "italy_csep_region",
    "italy_collection": "italy_csep_collection_region",
    "new_zealand": "nz_csep_region",
    "new_zealand_collection": "nz_csep_collection_region",
}


def read_region(region: Any, local: bool = False, events: Floats | None = None) -> Region:
    """Read [south, north, west, east], a CSEP region's name, a file, or an array of corners.

    An array's corners are latitude and longitude, or with `local` x and y in km.

    Args:
        events: A catalog's longitudes and latitudes, which tell in what order a file without a
            header has its own.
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
        corners = checked_corners(numbers, "the region")
        return Region.of([[corners if local else corners[:, ::-1]]], local, "the given polygon")
    path, key = Path(region).expanduser(), re.sub(r"[ -]", "_", str(region).lower())
    for name, function in _CSEP_REGIONS.items():
        if key in (name, function, function.removesuffix("_region")) and not path.is_file():
            require(not local, "A CSEP region needs latitudes and longitudes.")
            grid = getattr(import_extra("csep.core.regions", "csep", "A CSEP region"), function)()
            polygons = geometries.union_of_cells(grid.origins(), grid.dh)
            return Region.of(polygons, False, f"CSEP's region {name}")
    require(
        path.is_file(),
        f"There is no region file {path}. CSEP's regions are {', '.join(_CSEP_REGIONS)}; a box is "
        "[south,north,west,east].",
    )
    try:
        outline = file_outline(path, local)
        require(outline.polygons, f"{path.name} holds no polygon.")
        if outline.order_known:
            found = Region.of(outline.polygons, local, _named(path, outline.remark))
        else:
            found = _in_the_order_that_fits(outline, path, events)
        if found.name != path.name:
            log.info("The region is read from %s.", found.name)
        return found
    except (InputError, OSError, MemoryError):
        raise
    except Exception as error:  # JSON, NumPy, GEOS and GDAL each have their own for a bad file
        raise InputError(
            f"{path.name} is not a polygon as a table, GeoJSON, WKT, KML, a shapefile or .npy "
            f"({error})."
        ) from error


def file_outline(path: Path, local: bool, lines: bool = False) -> Outline:
    """Read a file's polygons, and with `lines` its open lines too."""
    if path.suffix.lower() == ".npy":
        return Outline([[checked_corners(np.load(path, allow_pickle=False), path.name)]], local)
    if path.suffix.lower() in geometries.GIS_SUFFIXES:
        return Outline(geometries.gis_polygons(path, local, lines))
    with open_text(path, marked_encoding(path.read_bytes()) or "utf-8", "replace") as file:
        text = file.read().strip()
    if text.startswith("{"):
        return Outline(geometries.geojson_polygons(text, lines))
    if geometries.WKT.search(text):
        return Outline(geometries.wkt_polygons(text, lines))
    return table_outline(text, local, path.name)


def _in_the_order_that_fits(outline: Outline, path: Path, events: Floats | None) -> Region:
    """Take the order in which the region holds events. If both do, go by the format or ask."""
    regions, errors = [], []
    for longitude_first in (outline.usually_longitude_first, not outline.usually_longitude_first):
        step, first = (1, "longitude") if longitude_first else (-1, "latitude")
        polygons = [[ring[:, ::step] for ring in part] for part in outline.polygons]
        try:
            regions.append(
                Region.of(polygons, False, _named(path, outline.remark, f"{first} first"))
            )
        except InputError as error:
            errors.append(error)
    if not regions:
        raise errors[-1] if "swapped" in str(errors[0]) else errors[0]
    if events is None:
        return regions[0]
    inside = [region.contains(region.locations(events), generously=True) for region in regions]
    holding = [region for region, rows in zip(regions, inside, strict=True) if rows.any()]
    if len(holding) == 2 and (inside[0] != inside[1]).any():
        by_latitude, by_longitude = inside[:: -1 if outline.usually_longitude_first else 1]
        ambiguity = (
            f"{path.name} has no header, and the catalog fits either order of its columns: "
            f"{by_latitude.sum():,} events with latitude first, {by_longitude.sum():,} with "
            "longitude first."
        )
        remedy = "Add a first line that says which it is: '# lat lon' or '# lon lat'."
        if path.suffix.lower() == ".npy":  # which can have no header
            log.warning("%s An array is taken to have latitude first.", ambiguity)
        else:
            require(outline.usually_longitude_first, f"{ambiguity} {remedy}")
            log.warning(
                "%s Longitude first is taken, as usual in such files. %s", ambiguity, remedy
            )
    return (holding or regions)[0]


def _named(path: Path, *remarks: str) -> str:
    return f"{path.name} ({', '.join(filter(None, remarks))})" if any(remarks) else path.name


def checked_corners(numbers: Floats, name: str) -> Floats:
    require(
        numbers.ndim == 2 and numbers.shape[1] == 2,
        f"The corners of {name} must have shape [corners, 2], not {list(numbers.shape)}.",
    )
    return numbers
