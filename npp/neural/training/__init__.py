"""Training and simulation, for any network."""
