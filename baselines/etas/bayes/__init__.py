"""Bayesian ETAS (Serafini, Lindgren and Naylor 2023), on the linear-time likelihood."""
