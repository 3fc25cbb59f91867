"""Space-time ETAS."""
