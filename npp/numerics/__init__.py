"""Numerical building blocks that know nothing of catalogs or models."""
