"""This package holds the discrete-time Hawkes process of Browning et al. (2021)."""
