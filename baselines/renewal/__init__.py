"""Renewal processes, and filters for their uncertain event times (Werner, Ide and Sornette 2009)."""
