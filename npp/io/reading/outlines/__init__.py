"""Reads the formats of a region's file, each as polygons with an outline and holes."""
