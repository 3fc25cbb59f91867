"""Decoders turn a state into the law of the next event. `base` says what one must provide."""
