"""This package holds `operational`."""
