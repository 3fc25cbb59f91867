"""Tests in compiled code whether a point lies in a polygon."""

from npp.numerics.arrays import Floats
from npp.numerics.compiling import inner


@inner
def contains(edges: Floats, x: float, y: float) -> bool:
    """Tell whether a point lies within the edges [edges, 2, 2], by those that are east of it."""
    crossings = 0
    for e in range(len(edges)):
        x0, y0, x1, y1 = edges[e, 0, 0], edges[e, 0, 1], edges[e, 1, 0], edges[e, 1, 1]
        if (y0 > y) != (y1 > y):
            crossings += x < x0 + (y - y0) * (x1 - x0) / (y1 - y0)
    return crossings % 2 == 1
