"""Holds numerical building blocks that know nothing of catalogs or models."""
