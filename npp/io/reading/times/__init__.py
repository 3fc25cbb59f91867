"""Turns a table's text into times."""
