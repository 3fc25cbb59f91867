"""Where events are: regions on an equal-area map, places within them, and grids of cells."""
