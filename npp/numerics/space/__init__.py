"""Power-law kernels in the plane: their sums over many events, and their shares of a polygon."""
