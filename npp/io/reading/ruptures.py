"""Defines `read_rupture`, which reads a rupture's outline or a fault's trace."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from npp.data.aftershock_zone import Rupture
from npp.data.space.region import Projection, Region
from npp.errors import InputError, require
from npp.io.reading.formats.files import existing_file
from npp.io.reading.outlines.tables import Outline
from npp.io.reading.regions import checked_corners, file_outline
from npp.numerics.arrays import Floats


def read_rupture(source: Any, epicentre: Floats, local: bool, margin: float) -> Rupture:
    """Read a file in a format of regions, or an array of corners as `read_region` takes it.

    Args:
        epicentre: The mainshock's longitude and latitude, or with `local` its x and y. It tells in
            what order a file without a header has its own.
        margin: How many km the zone reaches beyond the rupture.
    """
    name = Path(source).name if isinstance(source, str | Path) else "the given rupture"
    outline = _outline(source, local, name)
    # A rupture has no holes, and ShakeMap writes its segments as the rings of one polygon.
    lines = [ring for part in outline.polygons for ring in part]
    require(
        lines and all(len(line) > 1 for line in lines),
        f"{name} holds no polygon or trace, or one of a single point.",
    )
    projection = None if local else Projection(*epicentre.tolist())
    orders = [lines] if outline.order_known else [lines, [line[:, ::-1] for line in lines]]
    if projection is not None:
        orders = [[projection.to_km(line) for line in order] for order in orders]
    origin = shapely.Point(epicentre * local)
    readings = [order for order in orders if np.isfinite(np.vstack(order)).all()]
    swapped = "" if local else " Are latitude and longitude swapped?"
    require(readings, f"{name} has coordinates that are missing or out of range.{swapped}")
    shapes = [[_shape(line) for line in order] for order in readings]
    parts = min(shapes, key=lambda parts: shapely.distance(origin, parts).min())
    km = shapely.distance(origin, parts).min()
    require(
        km < margin,
        f"The mainshock lies {km:,.0f} km from {name}, beyond the margin of {margin:.3g} km. "
        f"Check the file, or set mainshock or margin.{swapped}",
    )
    shape = shapely.union_all(shapely.buffer(parts, margin))
    if projection is not None:
        corners = projection.to_degrees(shapely.get_coordinates(shape))
        projection.require_near(corners, f"The zone of {name} is", "Check the file and the margin.")
    rings = [
        [shapely.get_coordinates(ring) for ring in shapely.get_rings(part)]
        for part in shapely.get_parts(shape)
    ]
    # The rings are in km already, as those of a local region are.
    polygons = Region.of(rings, True, name).polygons
    return Rupture(
        list(shapely.get_parts(parts)),
        margin,
        Region(polygons, projection, f"the zone around {name}"),
    )


def _outline(source: Any, local: bool, name: str) -> Outline:
    try:
        if isinstance(source, str | Path):
            return file_outline(existing_file(source), local, lines=True)
        corners = checked_corners(np.array(source, float), name)
        return Outline([[corners if local else corners[:, ::-1]]])
    except (InputError, OSError, MemoryError):
        raise
    except Exception as error:  # JSON, NumPy, GEOS and GDAL each have their own for a bad file
        raise InputError(f"{name} cannot be read as a polygon or a trace ({error}).") from error


def _shape(points: Floats) -> Any:
    """Make a polygon of points that go around an area, and a line of those that run along a fault.

    A table need not repeat a polygon's first corner. So the points are taken for a trace only if
    all lie in the circle that has their two ends as a diameter, or if a polygon would cross itself.
    """
    line = shapely.LineString(points)
    span = 2 * shapely.minimum_bounding_radius(line)
    if len(points) < 3 or np.hypot(*(points[0] - points[-1])) >= span * (1 - 1e-6):
        return line
    polygon = shapely.Polygon(points)
    if polygon.is_valid or line.is_closed:  # from above, a vertical fault's outline is a line
        return shapely.make_valid(polygon, method="structure")
    return line
