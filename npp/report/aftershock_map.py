"""Maps an advisory's aftershock area, and describes it and the wider zone in words."""

from functools import partial

import numpy as np
import shapely

from npp.core.figures import Chart, Map
from npp.forecasting.advisory import Advisory
from npp.process.zone import epicentres
from npp.report import uncertain, wording
from npp.report.sites import with_sites

# An area that is less than this many times as long as it is wide has no direction worth naming.
_ELONGATED = 1.25
_DIRECTIONS = (
    "north to south",
    "northeast to southwest",
    "east to west",
    "northwest to southeast",
)
# The map reaches this share of the area's size beyond it.
_MARGIN = 0.3


def zone_words(advisory: Advisory) -> str:
    """Name the zone that the counts are for, as "71 km around 35.77°N 117.60°W"."""
    if advisory.rupture is not None:
        return f"the rupture and {uncertain.number(advisory.rupture.margin)} km around it"
    if advisory.radius is None:
        return "the whole area of the catalog"
    (point,), local = epicentres(advisory.mainshock)
    return f"{uncertain.number(advisory.radius)} km around {wording.coordinates(point, local)}"


def area_fact(advisory: Advisory) -> dict[str, str]:
    """Give the fact of how long and wide the aftershock area is, and which way it runs."""
    if (area := advisory.area) is None:
        return {}
    shape = f"about {uncertain.number((area.length + area.width) / 2)} km across"
    if area.length >= _ELONGATED * area.width:
        shape = (
            f"about {uncertain.number(area.length)} km long and {uncertain.number(area.width)} km "
            f"wide, running roughly {_DIRECTIONS[round(area.strike / 45) % 4]}"
        )
    if n_others := len(area.region.polygons) - 1:
        shape += f", with {'a further patch' if n_others == 1 else 'further patches'} apart from it"
    return {
        "Aftershock area": f"{shape}. Nine in ten of the next week's aftershocks are expected "
        "there. The numbers also count the rest, further out."
    }


def zone_maps(advisory: Advisory) -> list[Chart]:
    """Map the aftershocks so far and those to come, in and around the aftershock area."""
    if (found := advisory.map) is None or (area := advisory.area) is None:
        return []
    grid, rupture, mainshock = found.grid, advisory.rupture, found.locations[0]
    lines = rupture and [shapely.get_coordinates(part) for part in rupture.parts]
    rings = [part[0] for part in area.region.polygons]
    points = np.vstack([*rings, *(lines or []), mainshock])
    margin = _MARGIN * np.ptp(points, axis=0).max()
    zone = np.reshape(grid.region.shape.bounds, (2, 2))
    frame = np.clip([points.min(axis=0) - margin, points.max(axis=0) + margin], *zone)
    panel = partial(
        Map, grid.region, outlines=lines, mainshock=mainshock, area=rings, frame=[*frame.flat]
    )
    values, label = grid.image(100 * found.shares), f"% of the aftershocks, in each {grid.label}"
    panels = [
        panel("So far", events=found.locations[1:], magnitudes=advisory.aftershocks.magnitudes),
        panel("The next week", grid.corners, values, label),
    ]
    caption = (
        "The purple line is the aftershock area, and the star is the mainshock. "
        + "The thin red line is the rupture. " * (rupture is not None)
        + f"The numbers and chances are for a wider zone: {zone_words(advisory)} (dashed, where it "
        "is in view). The map is of epicentres, and shaking reaches further."
    )
    return [with_sites(Chart("Where", caption, panels), advisory.sites)]
