"""Reads catalogs and other data, downloads them, and stores runs and models."""
