"""Renewal processes, and filters for uncertain event times (Werner, Ide and Sornette 2009)."""
