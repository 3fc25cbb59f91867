"""Neural point processes: networks, their training under Lightning, and their simulation."""
