"""Turns a table's text into magnitudes, locations, types and counts."""
