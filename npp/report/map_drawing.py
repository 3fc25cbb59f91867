"""Draws a `Map`. It is in km, so it looks alike at the equator, the date line and a pole."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.ticker import MaxNLocator

from npp.core.figures import Map
from npp.data.space.region import Projection
from npp.report.coastlines import lines_near

_INK, _FAINT = "#1f2430", "#9ca3af"
# Colours span at most this ratio, or the few highest cells would leave the rest blank.
_WIDEST_RATIO = 1e5
_MOST_EVENTS = 30_000


def aspect(panel: Map) -> float:
    """Give the ratio of the map's height to its width."""
    west, south, east, north = panel.region.shape.bounds
    return float(np.clip((north - south) / (east - west), 0.45, 1.2))


def draw_map(axes: Axes, panel: Map) -> None:
    west, south, east, north = panel.region.shape.bounds
    margin = 0.04 * max(east - west, north - south)
    limits = {"xlim": (west - margin, east + margin), "ylim": (south - margin, north + margin)}
    axes.set(title=panel.title, aspect="equal", xlabel="km", **limits)
    axes.grid(False)
    axes.spines[:].set(visible=True, color=_FAINT)
    if panel.values is not None:
        _cells(axes, panel)
    if panel.events is not None:
        _events(axes, panel)
    if panel.outlines is not None:
        axes.plot(*panel.outlines.T, color="#d1361c", linewidth=0.8, zorder=4)
    for ring in (ring for part in panel.region.polygons for ring in part):
        axes.plot(*ring.T, color=_INK, linewidth=0.7, linestyle="--")
    if panel.region.projection is not None:
        _geography(axes, panel.region.projection)


def _cells(axes: Axes, panel: Map) -> None:
    values = np.asarray(panel.values, float)
    sizes = np.abs(values[np.nan_to_num(values) != 0])
    if not len(sizes):
        return
    top = float(sizes.max())
    norm: Normalize = LogNorm(min(max(sizes.min(), top / _WIDEST_RATIO), top / 10), top)
    if panel.signed:
        norm = SymLogNorm(10 ** np.floor(np.log10(top) - 1.5), vmin=-top, vmax=top)
    colours = "RdBu" if panel.signed else "YlOrRd"
    mesh = axes.pcolormesh(*np.moveaxis(panel.corners, -1, 0), values, norm=norm, cmap=colours)
    bar = axes.figure.colorbar(
        mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=panel.label, format="{x:g}"
    )
    bar.minorticks_off()


def _events(axes: Axes, panel: Map) -> None:
    """Draw the largest events, and an even sample of the rest, as circles."""
    sizes, n = np.asarray(panel.magnitudes), len(panel.magnitudes)
    if not n:
        return
    largest = np.argsort(sizes)[-_MOST_EVENTS // 10 :]
    rows = np.union1d(np.arange(n)[:: -(-n // _MOST_EVENTS)], largest)
    rows = rows[np.argsort(sizes[rows], kind="stable")]
    smallest = 0.6 if n > 2000 else 4.0
    growth = min(3.0, (250 / smallest) ** (1 / max(np.ptp(sizes), 1)))
    areas = smallest * growth ** (sizes[rows] - sizes.min())
    style: dict[str, Any] = {"facecolors": "none", "edgecolors": _INK, "linewidths": 0.35}
    x, y = panel.events[rows].T
    axes.scatter(x, y, areas, alpha=0.6, zorder=3, **style)
    shown = np.unique(np.round([sizes.min(), (sizes.min() + sizes.max()) / 2, sizes.max()], 1))
    keys = [axes.scatter([], [], smallest * growth ** (m - sizes.min()), **style) for m in shown]
    axes.legend(keys, [f"M{m:g}" for m in shown], loc="lower left", fontsize=8, labelspacing=0.9)


def _geography(axes: Axes, projection: Projection) -> None:
    """Draw the lines of latitude and longitude, the coasts and the borders."""
    x, y = np.meshgrid(np.linspace(*axes.get_xlim(), 120), np.linspace(*axes.get_ylim(), 120))
    east, north = np.moveaxis(projection.to_degrees(np.stack([x, y], axis=-1)), -1, 0)
    # Around a pole, longitudes jump at the meridian opposite the centre's.
    east = np.ma.masked_where(np.abs(east - projection.longitude) > 170, east)
    for degrees, sides in ((east, "EW"), (north, "NS")):
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(degrees.min(), degrees.max())
        lines = axes.contour(x, y, degrees, ticks, colors=_FAINT, linewidths=0.4, linestyles="-")
        signed = (np.asarray(ticks) + 180) % 360 - 180
        names = [f"{abs(value):g}°{sides[int(value < 0)]}" for value in signed.round(6)]
        axes.clabel(lines, fmt=dict(zip(ticks, names, strict=True)), fontsize=7.5, colors="#4b5563")
    for kind, colour, width in (("gshhs", "#3b6ea5", 0.7), ("countries", _FAINT, 0.5)):
        locations = projection.to_km(lines_near(kind, north.min(), north.max()))
        # Lines on the far side of the globe would be drawn across the map.
        locations[~(np.hypot(*locations.T) < 2 * np.hypot(x, y).max() + 200)] = np.nan
        axes.plot(*locations.T, color=colour, linewidth=width)
