"""The formats of a region's file. Each gives polygons: an outline and its holes, as corners."""
