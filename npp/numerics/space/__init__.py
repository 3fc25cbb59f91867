"""Sums power-law kernels in the plane over many events, and integrates them within a polygon."""
