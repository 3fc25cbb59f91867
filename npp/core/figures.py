"""Describes tables and charts as plain data.

A model describes what it wants shown, and the report draws it. So models need no plotting library,
and a stored run can be drawn again without them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import pandas as pd

from npp.data.space.region import Region
from npp.storable import Storable

Mark = Literal["line", "dashed", "steps", "points", "band", "intervals", "bars", "rule", "surface"]


@dataclass(frozen=True, eq=False)
class Layer(Storable):
    """A layer is one series of a panel.

    Layers with the same label share a colour, and one without a label is grey.

    Attributes:
        mark: `band` and `intervals` use `low` and `high`, `rule` is a vertical line at each x,
            and `surface` draws the contours of z[y, x].
    """

    mark: Mark
    x: Any
    y: Any = None
    label: str = ""
    low: Any = None
    high: Any = None
    z: Any = None


@dataclass(frozen=True, eq=False)
class Panel(Storable):
    """A panel is one pair of axes in a chart."""

    layers: list[Layer]
    x_label: str = ""
    y_label: str = ""
    title: str = ""
    x_scale: str = "linear"
    y_scale: str = "linear"
    zero_line: bool = False


@dataclass(frozen=True, eq=False)
class Map(Storable):
    """A map is a panel of locations, in km on the region's projection.

    Attributes:
        corners, values: Cells to colour, [rows + 1, columns + 1, 2] and [rows, columns].
        label: What the values are. Colours show their logarithm, or if `signed` their sign too.
        events, magnitudes: Circles to draw, [events, 2] and [events].
        outlines: Lines to draw, [lines, points, 2].
        mainshock: A location to mark with a star.
        area: The rings of an area to outline boldly, [rings, points, 2].
        frame: The west, south, east and north of what must be in view. By default the region is.
        sites, site_names: Named places to mark, [sites, 2] and [sites].
    """

    region: Region
    title: str = ""
    corners: Any = None
    values: Any = None
    label: str = ""
    signed: bool = False
    events: Any = None
    magnitudes: Any = None
    outlines: Any = None
    mainshock: Any = None
    area: Any = None
    frame: Any = None
    sites: Any = None
    site_names: Any = None


@dataclass(frozen=True, eq=False)
class Chart(Storable):
    """A chart is a figure of one or more panels, which are laid out in `columns` columns."""

    title: str
    caption: str
    panels: Sequence[Panel | Map]
    columns: int = 2

    @property
    def in_degrees(self) -> bool:
        """This is true if a panel is a map of a part of the globe."""
        return any(isinstance(p, Map) and p.region.projection is not None for p in self.panels)


def significant(value: float, digits: int = 3) -> str:
    """Write a number of either sign to a few significant digits, as 12,300 and not 1.23e+04."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


class Rounded(str):
    """This is the text of a table's cell, with the full numbers that a CSV file gets instead.

    Attributes:
        numbers: The cell's value under "", and any others, such as `low` and `high`, by name.
    """

    numbers: dict[str, Any]

    def __new__(cls, text: str, value: Any = None, /, **others: Any) -> Self:
        cell = super().__new__(cls, text)
        cell.numbers = {"": value} | others
        return cell

    @classmethod
    def of(cls, value: float, form: str) -> Self:
        """Format one number by a format specification, such as ".3f"."""
        return cls(format(value, form), value)

    def reworded(self, text: str, /, **others: Any) -> Self:
        """Give these numbers, and any others, under a new text."""
        cell = type(self)(text)
        cell.numbers = self.numbers | others
        return cell


@dataclass(frozen=True, eq=False)
class Table(Storable):
    """A table has a list of values for each column. A headline table is also printed."""

    title: str
    caption: str
    columns: dict[str, list[Any]] = field(default_factory=dict)
    headline: bool = False

    @classmethod
    def of(cls, title: str, caption: str, rows: Any, headline: bool = False) -> Self:
        """Make a table from a data frame, or from a dict for each row."""
        frame = pd.DataFrame(rows, dtype=object)
        return cls(title, caption, {str(name): frame[name].tolist() for name in frame}, headline)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns)


FigureOrTable = Chart | Table
