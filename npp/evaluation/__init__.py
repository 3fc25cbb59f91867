"""Fitting, scoring and comparing models: the same code and the same events for all of them."""
