"""The discrete-time Hawkes process (Browning et al. 2021)."""
