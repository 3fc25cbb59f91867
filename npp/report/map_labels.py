"""Names places on a map, so that no name runs into another."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from npp.numerics.arrays import Floats

INK = "#1f2430"
HALO: Any = [withStroke(linewidth=2, foreground="white")]
TEXT: dict[str, Any] = {"fontsize": 8, "color": INK, "zorder": 6, "in_layout": False}
TEXT["path_effects"] = HALO
# The width of a letter and the height that a name keeps free, in inches.
_LETTER, _LINE = 0.07, 0.3


def in_view(axes: Axes, locations: Floats) -> Any:
    """Mark the locations [any, 2] that the axes show."""
    low, high = axes.viewLim.get_points()
    return ((locations > low) & (locations < high)).all(axis=1)


class Labels:
    """This writes names on axes that are in km and about `inches` wide. The first come first.

    Attributes:
        mainshock: The location of a star, which no name should lie under.
    """

    def __init__(self, axes: Axes, inches: float, mainshock: Floats | None) -> None:
        view = axes.viewLim
        self.axes, self.mainshock, self._inch = axes, mainshock, view.width / inches
        # The legend and the scale stand in the lower corners.
        legend, scale = 0.7 * self._inch * (axes.get_legend() is not None), view.width / 4
        self._taken = [
            Bbox.from_bounds(view.x0, view.y0, legend, legend),
            Bbox.from_bounds(view.x1 - scale, view.y0, scale, 0.2 * self._inch),
        ]

    def add(self, name: str, location: Floats, colour: str = INK) -> bool:
        """Write a name beside a location if there is room, and tell whether there was."""
        (x, y), star = location, self.mainshock
        width, half = (len(name) + 2) * _LETTER * self._inch, _LINE * self._inch / 2
        side = 1 if x + width < self.axes.viewLim.x1 else -1
        if star is not None and abs(star[1] - y) < half and 0 < side * (star[0] - x) < width:
            side = -side
        left, right = sorted([x - side * half, x + side * width])
        room = Bbox([[left, y - half], [right, y + half]])
        if not in_view(self.axes, room.get_points()).all() or room.count_overlaps(self._taken):
            return False
        align, style = "left" if side > 0 else "right", TEXT | {"color": colour}
        self.axes.text(x + side * 0.06 * self._inch, y, name, fontdict=style, ha=align, va="center")
        self._taken.append(room)
        return True
