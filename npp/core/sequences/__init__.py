"""Holds the interface of models of many sequences, and the one scorer and simulator of them all."""
