"""Reads a file in steps: its bytes, then a table of text, then named columns, then values."""
