"""The parts from which ETAS models are built."""
