"""Where events are: regions on an equal-area map, locations within them, and grids of cells."""
