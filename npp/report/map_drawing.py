"""Draws a `Map`. It is in km, so it looks alike at the equator, the date line and a pole."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize, SymLogNorm
from matplotlib.ticker import FuncFormatter, LogLocator

from npp.core.figures import Map
from npp.report.geography import FAINT, draw_geography
from npp.report.map_labels import HALO, INK, Labels

# The lowest values fade out, so that land and sea show through.
_HEAT = ListedColormap(
    mpl.colormaps["YlOrRd"](np.linspace(0, 1, 256), alpha=np.linspace(0.1, 1.3, 256).clip(0, 0.9))
).with_extremes(under=(0, 0, 0, 0))
_AREA, _SITE = "#5b21b6", "#0b57d0"
# Colours span the highest cells, which hold this share of the total, and at most this ratio.
_COLOURED_SHARE, _WIDEST_RATIO = 0.98, 1e4
_MOST_EVENTS = 30_000


def aspect(panel: Map) -> float:
    """Give the ratio of the map's height to its width."""
    west, south, east, north = panel.frame or panel.region.shape.bounds
    return float(np.clip((north - south) / (east - west), 0.45, 1.2))


def draw_map(axes: Axes, panel: Map, room: tuple[float, float]) -> None:
    """Draw the map on axes that have at most this width and height, in inches."""
    west, south, east, north = panel.frame or panel.region.shape.bounds
    margin = 0.04 * max(east - west, north - south)
    # A narrow region gets more of its surroundings, which leaves room for names.
    beside = max(margin, (0.85 * (north - south) - (east - west)) / 2)
    limits = {"xlim": (west - beside, east + beside), "ylim": (south - margin, north + margin)}
    axes.set(title=panel.title, aspect="equal", **limits)
    axes.grid(False)
    axes.spines[:].set(visible=True, color=FAINT)
    if panel.values is not None:
        _cells(axes, panel)
    if panel.events is not None:
        _events(axes, panel)
    if panel.outlines is not None:
        for line in panel.outlines:
            axes.plot(*line.T, color="#d1361c", linewidth=0.8, zorder=4, path_effects=HALO)
    for ring in (ring for part in panel.region.polygons for ring in part):
        axes.plot(*ring.T, color=INK, linewidth=0.7, linestyle="--")
    for ring in panel.area or []:
        axes.plot(*ring.T, color=_AREA, linewidth=1.5, zorder=4)
    if panel.mainshock is not None:
        axes.plot(*panel.mainshock, "*", markersize=13, color="white", mec=INK, mew=0.8, zorder=7)
    inches = min(room[0], room[1] * axes.viewLim.width / axes.viewLim.height)
    labels = Labels(axes, inches, panel.mainshock)
    if panel.sites is not None:
        axes.plot(*panel.sites.T, "^", markersize=6, color=_SITE, mec="white", mew=0.6, zorder=6.5)
        for name, location in zip(panel.site_names, panel.sites, strict=True):
            labels.add(name, location, _SITE)
    if panel.region.projection is None:
        axes.set(xlabel="x, km", ylabel="y, km")
    else:
        draw_geography(axes, panel.region.projection, labels)


def _cells(axes: Axes, panel: Map) -> None:
    values = np.asarray(panel.values, float)
    sizes = np.abs(values[np.nan_to_num(values) != 0])
    if not len(sizes):
        return
    sizes = np.sort(sizes)
    top, least = (
        sizes[-1],
        sizes[np.searchsorted(sizes.cumsum(), (1 - _COLOURED_SHARE) * sizes.sum())],
    )
    least = np.clip(least, top / _WIDEST_RATIO, top / 10)
    norm: Normalize = LogNorm(least, top)
    if panel.signed:
        norm = SymLogNorm(10 ** np.floor(np.log10(top) - 1.5), vmin=-top, vmax=top)
    # The point opposite the map's centre has no location. Its cells have no values either.
    x, y = np.moveaxis(np.nan_to_num(panel.corners, posinf=0.0, neginf=0.0), -1, 0)
    colours = "RdBu" if panel.signed else _HEAT
    mesh = axes.pcolormesh(x, y, values, norm=norm, cmap=colours, rasterized=True)
    bar = axes.figure.colorbar(
        mesh,
        cax=axes.inset_axes((1.03, 0, 0.04, 1)),
        label=panel.label,
        format=FuncFormatter(_tick),
    )
    bar.minorticks_off()
    if not panel.signed and top < 100 * least:  # too narrow a range to hold two powers of ten
        bar.set_ticks(LogLocator(subs=(1, 2, 5)))


def _tick(value: float, _: int) -> str:
    """Write a power of ten in decimals, which anyone can read, unless it is tiny."""
    return f"{value:.7f}".rstrip("0") if 1e-7 < value < 1e-3 else f"{value:g}"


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
    style: dict[str, Any] = {"facecolors": "none", "edgecolors": INK, "linewidths": 0.35}
    x, y = panel.events[rows].T
    axes.scatter(x, y, areas, alpha=0.6, zorder=3, rasterized=n > 2000, **style)
    shown = np.unique(np.round([sizes.min(), (sizes.min() + sizes.max()) / 2, sizes.max()], 1))
    keys = [axes.scatter([], [], smallest * growth ** (m - sizes.min()), **style) for m in shown]
    axes.legend(keys, [f"M{m:g}" for m in shown], loc="lower left", fontsize=8, labelspacing=0.9)
