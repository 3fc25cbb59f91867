"""Writes magnitudes as a reader knows them."""

from npp.data.magnitudes import TOLERANCE


def magnitude_label(magnitude: float) -> str:
    """Write an earthquake's magnitude to a tenth, as "M5.6"."""
    return f"M{magnitude + TOLERANCE:.1f}"
