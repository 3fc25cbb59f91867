"""Selects a catalog's events by time, location and type."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from npp.data.axis import Moment
from npp.data.catalog import Catalog
from npp.data.event_types import is_of_type
from npp.data.space.distances import great_circle_km
from npp.errors import require
from npp.numerics.arrays import Floats


def select(
    catalog: Catalog,
    start: Moment | None,
    end: Moment | None,
    box: Sequence[float] | None,
    depth: Sequence[float] | None,
    event_type: str | Sequence[str] | None,
) -> Catalog:
    """Keep the events that match the options, which `read_catalog` explains.

    An event whose location is unknown is outside any box.
    """
    details, kept = catalog.details, np.ones(len(catalog), bool)

    def column(name: str) -> np.ndarray:
        require(name in details, f"{catalog.source.name} has no {name} column to select by.")
        return details[name]

    if start is not None:
        kept &= catalog.times >= catalog.axis.to_days(start, "start")
    if end is not None:
        kept &= catalog.times < catalog.axis.to_days(end, "end")
    # It stays 0 for an event that is wanted where it is, and is NaN where that is not known.
    km_outside: Floats = np.zeros(len(catalog))
    if box is not None:
        require(
            len(box) == 4 and -90 <= box[0] <= box[1] <= 90,
            "box must be [south, north, west, east], in degrees.",
        )
        km_outside = _km_outside(box, np.column_stack([column("longitude"), column("latitude")]))
    if depth is not None:
        require(
            len(depth) == 2 and depth[0] <= depth[1], "depth must be [shallowest, deepest], in km."
        )
        km_outside = np.hypot(
            km_outside, column("depth") - column("depth").clip(depth[0], depth[1])
        )
    if event_type is not None:
        kinds = [event_type] if isinstance(event_type, str) else event_type
        present = set(column("event_type"))
        chosen = [word for word in present if any(is_of_type(word, k.lower()) for k in kinds)]
        kept &= np.isin(column("event_type"), chosen)
        require(
            chosen,
            f"There is no event of type {event_type}; there are {', '.join(sorted(present))}.",
        )
    wanted, kept = kept, kept & (km_outside == 0)
    if kept.all():
        return catalog
    require(
        kept.any(),
        f"The selection leaves none of the {len(catalog):,} events of {catalog.source.name}.",
    )
    n_before = catalog.source.counts.get("not_selected", 0)
    counts = catalog.source.counts | {"not_selected": n_before + int((~kept).sum())}
    catalog = replace(catalog.subset(wanted), source=replace(catalog.source, counts=counts))
    return catalog if kept[wanted].all() else catalog.leaving_out(~kept[wanted], km_outside[wanted])


def _km_outside(box: Sequence[float], degrees: Floats) -> Floats:
    """Measure each point's distance to the box: 0 inside it, and NaN if a coordinate is missing."""
    south, north, west, east = box
    width = 360 if east - west >= 360 else (east - west) % 360
    along = (degrees[:, 0] - west) % 360
    side = np.where(along - width < 360 - along, east, west)
    longitudes = np.where(along <= width + 1e-9, degrees[:, 0], side)
    return great_circle_km(degrees, np.column_stack([longitudes, degrees[:, 1].clip(south, north)]))
