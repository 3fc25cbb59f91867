"""`hawkes` is a multivariate Hawkes process with exponential kernels, fitted to event times.

Shapes: K types. Matrices are [K, K], where the entry [k, j] is the effect of type j on type k.
"""
