"""This package forecasts by simulating many catalogs, and tests forecasts against observations."""
