"""Measures distances on the globe."""

import numpy as np

from npp.numerics.arrays import Floats

_EARTH_RADIUS = 6371.0


def great_circle_km(degrees: Floats, others: Floats) -> Floats:
    """Compute the km between points that have longitude and latitude in their last axis."""
    one, other = np.radians(degrees), np.radians(others)
    haversines = np.sin((one - other) / 2) ** 2
    across = np.cos(one[..., 1]) * np.cos(other[..., 1]) * haversines[..., 0]
    return 2 * _EARTH_RADIUS * np.arcsin(np.sqrt(haversines[..., 1] + across).clip(max=1))
