"""What users bring (catalogs, counts, dated records), how it is read, and how it is split."""
