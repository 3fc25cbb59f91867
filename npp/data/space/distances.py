"""Measures distances on the globe."""

import numpy as np

from npp.numerics.arrays import Floats

_EARTH_RADIUS = 6371.0
# This is along a meridian.
KM_IN_A_DEGREE = _EARTH_RADIUS * np.pi / 180


def great_circle_km(degrees: Floats, others: Floats) -> Floats:
    """Compute the km between points that have longitude and latitude in their last axis."""
    one, other = np.radians(degrees), np.radians(others)
    haversines = np.sin((one - other) / 2) ** 2
    across = np.cos(one[..., 1]) * np.cos(other[..., 1]) * haversines[..., 0]
    return 2 * _EARTH_RADIUS * np.arcsin(np.sqrt(haversines[..., 1] + across).clip(max=1))


def cartesian_km(degrees: Floats) -> Floats:
    """Place points [..., longitude and latitude] around the Earth's centre, as [3, ...]."""
    east, north = np.radians(np.moveaxis(degrees, -1, 0))
    across = np.cos(north)
    return _EARTH_RADIUS * np.stack([across * np.cos(east), across * np.sin(east), np.sin(north)])


def chord_km(km: float) -> float:
    """Give the straight distance between two points that are so far apart on the surface."""
    angle = km / _EARTH_RADIUS
    return 2 * _EARTH_RADIUS * np.sin(angle / 2) if angle < np.pi else np.inf
