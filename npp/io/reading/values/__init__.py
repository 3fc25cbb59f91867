"""From a table's text to magnitudes, locations, types and counts."""
