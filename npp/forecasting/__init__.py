"""Forecasts as ensembles of simulated catalogs, and their tests against what happened."""
