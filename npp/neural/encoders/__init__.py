"""Encoders turn a history of events into a state. `base` says what an encoder must provide."""
