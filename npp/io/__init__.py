"""Reading catalogs and other data, downloading them, and storing runs and models."""
