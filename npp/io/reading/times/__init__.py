"""From a table's text to times."""
