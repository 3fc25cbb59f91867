"""Showing results: what to show (`tables`, `charts`) and how (`drawing`, `page`, `terminal`)."""
