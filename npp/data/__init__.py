"""Holds the data that users bring (catalogs, counts, dated records), its tasks and its splits."""
