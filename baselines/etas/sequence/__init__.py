"""`etas_sequence`: ETAS that learns each aftershock sequence's own parameters as it unfolds."""
