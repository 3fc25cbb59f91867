"""Draws what lets a reader find their way on a map: degrees, a scale, land and sea, and towns."""

from itertools import chain
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from npp.data.space.region import Projection
from npp.io.reading.towns import has_towns, known_towns, towns_around
from npp.numerics.arrays import Floats
from npp.report.coastlines import has_coasts, land_in, lines_in
from npp.report.map_labels import INK, TEXT, Labels, in_view

FAINT = "#9ca3af"
_SEA, _LAND = "#dbeaf5", "#f8f6f0"
_LINES = {"gshhs": ("#3b6ea5", 0.6), "countries": ("#6b7280", 0.6), "states": (FAINT, 0.4)}
_MOST_TOWNS, _MOST_TRIED = 10, 300


def credits() -> str:
    """Name the sources of what is installed, as their licences ask."""
    coasts = "Coasts and borders: GSHHG (Wessel and Smith 1996). " * has_coasts()
    return (coasts + "Towns: GeoNames (CC BY 4.0)." * has_towns()).strip()


def missing_geography() -> list[str]:
    """Say what to install, if land or towns are missing."""
    missing = ["land and sea"] * (not has_coasts()) + ["towns and local times"] * (not has_towns())
    if not missing:
        return []
    return [f"To show {', and '.join(missing)}, run in npp's folder: pip install '.[maps]'"]


def draw_geography(axes: Axes, projection: Projection, labels: Labels) -> None:
    """Draw on axes that are in km. The towns near a mainshock are named first."""
    x, y = np.meshgrid(np.linspace(*axes.get_xlim(), 61), np.linspace(*axes.get_ylim(), 61))
    degrees = np.ma.masked_invalid(projection.to_degrees(np.stack([x, y], axis=-1)))
    low, high = degrees.min(axis=(0, 1)), degrees.max(axis=(0, 1))
    box = np.array([*(low - 0.05 * (high - low)), *(high + 0.05 * (high - low))])
    poles = [pole for pole in (-90, 90) if in_view(axes, projection.to_km(np.array([[0, pole]])))]
    if poles:
        box = np.array([-180.0, min(box[1], *poles), 180.0, max(box[3], *poles)])
    _graticule(axes, x, y, degrees, projection, labels_inside=bool(poles))
    # The point opposite the centre is the whole rim of the map, so land around it cannot be drawn.
    if has_coasts() and not (poles and box[1] <= -projection.latitude <= box[3]):
        land = land_in(box)
        colours = [_LAND if is_land else _SEA for _, is_land in land]
        outlines = [projection.to_km(ring) for ring, _ in land]
        axes.set_facecolor(_SEA)
        axes.add_collection(PolyCollection(outlines, color=colours, linewidth=0.3, zorder=0), False)
    for kind, (colour, width) in _LINES.items():
        locations = projection.to_km(lines_in(kind, box))
        # Lines on the far side of the globe would be drawn across the map.
        locations[~(np.hypot(*locations.T) < min(2 * np.hypot(x, y).max() + 200, 12_000))] = np.nan
        axes.plot(*locations.T, color=colour, linewidth=width)
    _scale(axes)
    _towns(axes, projection, labels)


def _graticule(
    axes: Axes, x: Floats, y: Floats, degrees: Any, projection: Projection, labels_inside: bool
) -> None:
    """Draw meridians and parallels, and name them where they cross the lower and the left side."""
    east, north = np.moveaxis(degrees, -1, 0)
    # Around a pole, longitudes jump at the meridian opposite the centre's.
    east = np.ma.masked_where(np.abs(east - projection.longitude) > 170, east)
    for values, sides, axis, km, along in (
        (east, "EW", axes.xaxis, x[0], east[0]),
        (north, "NS", axes.yaxis, y[:, 0], north[:, 0]),
    ):
        ticks = np.array(
            MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(values.min(), values.max())
        )
        lines = axes.contour(x, y, values, ticks, colors=FAINT, linewidths=0.3, linestyles="-")
        signed = ((ticks + 180) % 360 - 180).round(6)
        names = np.array([f"{abs(v):.7g}°" + sides[int(v < 0)] * bool(v % 180) for v in signed])
        if labels_inside or not (np.diff(along.filled(np.nan)) > 0).all():
            axes.clabel(lines, fmt=dict(zip(ticks, names, strict=True)), fontsize=7.5, colors=INK)
            axis.set_ticks([])
        else:
            crossing = (ticks >= along[0]) & (ticks <= along[-1])
            axis.set_ticks(np.interp(ticks[crossing], along, km), names[crossing], fontsize=8.5)


def _scale(axes: Axes) -> None:
    """Draw a bar of a round length in the lower right corner."""
    width = axes.viewLim.width
    lengths = np.array([1, 2, 5]) * 10 ** np.floor(np.log10(width / 4))
    km = lengths[lengths <= width / 4].max()
    ends = [0.96 - km / width, 0.96]
    axes.plot(ends, [0.03, 0.03], color=INK, linewidth=2, transform=axes.transAxes, zorder=6)
    axes.text(np.mean(ends), 0.045, f"{km:,g} km", ha="center", transform=axes.transAxes, **TEXT)


def _towns(axes: Axes, projection: Projection, labels: Labels) -> None:
    """Name the largest towns whose names do not run into each other."""
    view, centre = axes.viewLim, np.array([projection.longitude, projection.latitude])
    towns = towns_around(centre, float(np.hypot(*np.abs(view.get_points()).max(axis=0))))
    rows = np.flatnonzero(in_view(axes, projection.to_km(towns.points)))
    rows = rows[np.argsort(-towns.populations[rows], kind="stable")[:_MOST_TRIED]]
    first = [] if labels.mainshock is None else known_towns(projection.to_degrees(labels.mainshock))
    n_named = 0
    for town in chain(first, map(towns.town, rows.tolist())):
        if labels.add(town.name, at := projection.to_km(town.point)):
            axes.plot(*at, "s", markersize=4, color=INK, mec="white", mew=0.6, zorder=6)
            if (n_named := n_named + 1) == _MOST_TOWNS:
                break
