"""Holds regions on an equal-area map, the locations of events in them, and grids of cells."""
