"""Turns a file in any format into a table of text."""
