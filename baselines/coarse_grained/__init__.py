"""The coarse-grained Hawkes process (Koyama 2025): a continuous-time model fitted to counts."""
