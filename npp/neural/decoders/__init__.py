"""Decoders turn an encoded history into distributions of the next event's time and magnitude."""
