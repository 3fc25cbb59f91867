"""Draws a `Chart` with Matplotlib, without touching its global state."""

import io
import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from npp.core.figures import Chart, Layer, Map, Panel
from npp.report.geography import credits
from npp.report.map_drawing import aspect, draw_map

# Okabe and Ito's colours, then Tol's: both stay distinct under colour blindness.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288"]
_COLOURS += ["#882255", "#999933", "#44AA99", "#000000"]
_GREY = "#6b7280"
# Six labels fit into one row of the legend if together they have at most this many letters.
_LEGEND_LETTERS = 80
_STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eceef1",
    "date.converter": "concise",
    "text.parse_math": False,  # names from users' files may hold dollar signs
    "axes.formatter.use_mathtext": False,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.fonttype": "none",  # text stays editable
}


def palette(labels: Iterable[str]) -> dict[str, str]:
    """Assign a colour to each distinct label, in order."""
    return dict(zip(dict.fromkeys(filter(None, labels)), cycle(_COLOURS), strict=False))


def draw(chart: Chart, first_labels: Iterable[str] = ()) -> Figure:
    """Draw the chart as a figure. `first_labels` keep their colours from chart to chart."""
    maps = [panel for panel in chart.panels if isinstance(panel, Map)]
    plots = [panel for panel in chart.panels if isinstance(panel, Panel)]
    labels = [layer.label for panel in plots for layer in panel.layers]
    known = list(first_labels)
    colours = palette([*(known if set(known) & set(labels) else []), *labels])
    n_columns = min(chart.columns, len(chart.panels))
    n_rows = -(-len(chart.panels) // n_columns)
    with mpl.rc_context(_STYLE):
        height = 0.5 + n_rows * (2.9 if n_rows == 1 else 2.4)
        if maps:
            height = n_rows * (0.8 + min(5.8, 6.8 / n_columns * aspect(maps[0])))
        figure = Figure(figsize=(10, height), layout="compressed" if maps else "constrained")
        handles: dict[str, Any] = {}
        for index, panel in enumerate(chart.panels):
            axes = figure.add_subplot(n_rows, n_columns, index + 1)
            if isinstance(panel, Map):
                draw_map(axes, panel, (8 / n_columns, height / n_rows - 0.8))
                continue
            _draw_panel(axes, panel, colours)
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                if label not in handles or isinstance(handle, Line2D):
                    handles[label] = handle
        if chart.in_degrees and credits():  # in the figure, so that they stay with a copy of it
            figure.supxlabel(credits(), x=0.99, ha="right", fontsize=7, color=_GREY)
        if handles:
            fits = sum(map(len, list(handles)[:6])) <= _LEGEND_LETTERS
            figure.legend(
                handles.values(),
                handles,
                loc="outside upper right",
                ncols=6 if fits else 3,
                frameon=False,
            )
    return figure


def to_bytes(figure: Figure, format: str = "png", dpi: int = 140) -> bytes:
    """Give the content of the figure's file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), mpl.rc_context(_STYLE):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=format, dpi=dpi)
    return buffer.getvalue()


def _draw_panel(axes: Axes, panel: Panel, colours: dict[str, str]) -> None:
    axes.set(xscale=panel.x_scale, yscale=panel.y_scale)
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    for layer in _drawable(panel.layers):
        _draw_layer(axes, layer, colours.get(layer.label, _GREY))
    for axis, scale in ((axes.xaxis, panel.x_scale), (axes.yaxis, panel.y_scale)):
        low, high = axis.get_view_interval()
        if scale == "log" and high < 30 * low:  # too narrow a range to hold two powers of ten
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 4 * low else MaxNLocator(4))
        if scale != "linear":
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    if panel.zero_line:
        axes.axhline(0, color=_GREY, linewidth=0.8, zorder=1)
    if any(isinstance(layer.x[0], str) for layer in panel.layers if len(layer.x)):
        axes.margins(x=0.15)
        axes.tick_params("x", labelrotation=20)


def _drawable(layers: list[Layer]) -> list[Layer]:
    """Convert dates to numbers of years if they come near Matplotlib's limits of 1 and 9999."""
    times = [np.asarray(layer.x) for layer in layers]
    if not any(x.dtype.kind == "M" for x in times):
        return layers
    years = [1970 + x.astype("M8[s]").astype(np.int64) / (365.2425 * 86400) for x in times]
    if all(((year > 500) & (year < 9000)).all() for year in years):
        return layers
    return [replace(layer, x=year) for layer, year in zip(layers, years, strict=True)]


def _draw_layer(axes: Axes, layer: Layer, colour: str) -> None:
    x, y = layer.x, layer.y
    style: dict[str, Any] = {"color": colour, "label": layer.label or None}
    match layer.mark:
        case "line" | "dashed" | "steps":
            dashes = "--" if layer.mark == "dashed" else "-"
            steps = "steps-mid" if layer.mark == "steps" else "default"
            axes.plot(x, y, linewidth=1.4, linestyle=dashes, drawstyle=steps, **style)
        case "points":
            style["rasterized"] = dense = len(x) > 2000
            size, alpha = (1.5, 0.35) if dense else (3.5, 0.8)
            axes.plot(x, y, "o", markersize=size, markeredgewidth=0, alpha=alpha, **style)
        case "band":
            axes.fill_between(x, layer.low, layer.high, alpha=0.2, linewidth=0, **style)
        case "intervals":
            axes.vlines(x, layer.low, layer.high, color=colour, linewidth=1.6)
            axes.plot(x, y, "o", markersize=4.5, **style)
        case "bars":
            axes.bar(
                x, y, 0.8 * np.diff(np.sort(x)).min() if len(x) > 1 else 0.1, alpha=0.6, **style
            )
        case "rule":
            for position in x:
                axes.axvline(position, color=colour, linewidth=0.9, linestyle=":")
        case "surface":
            filled = axes.contourf(x, y, layer.z, levels=10, cmap="Greys", alpha=0.7)
            axes.figure.colorbar(filled, ax=axes)
