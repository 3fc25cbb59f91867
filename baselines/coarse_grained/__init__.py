"""This package fits a continuous-time Hawkes process to counts, as Koyama (2025) does.

The numbers of equations, sections and figures are those of that paper. Throughout, Δ is the width
of a bin, g the density of the delay from an event to one that it triggers, and g_k the share of
those triggered events that fall k bins later. Φ_k is the matrix with the entries α_ij·g_ij,k.
"""
