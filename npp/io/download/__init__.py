"""Fetches catalogs from FDSN event services and from Zenodo."""
