"""Holds what every model shares: its interface, scoring, simulation, and figures as data."""
