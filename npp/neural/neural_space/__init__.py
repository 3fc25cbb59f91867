"""A network that says where: a mixture of learned kernels around all earlier events."""
