"""From a table's text to magnitudes, places, types and counts."""
