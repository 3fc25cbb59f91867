"""This package holds renewal processes, and filters for events whose times are uncertain.

The filters are those of Werner, Ide and Sornette (2009).
"""
