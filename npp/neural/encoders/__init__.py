"""Encoders turn the history of a catalog into the inputs of a network."""
