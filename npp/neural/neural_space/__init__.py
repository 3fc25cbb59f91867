"""`neural_space` forecasts locations by a mixture of learned kernels around all earlier events.

The modules are best read in this order:

1. `model` combines a model of times and magnitudes with the network of locations.
2. `locations` has that network's options, and fits the space-time ETAS model that it starts as.
3. `network` has the formula of the density, and the layers that set its kernels.
4. `features` computes the inputs of those layers.
5. `density` computes the exact density for scoring, by a sum over all earlier events.
6. `training_data` samples earlier events, so that training can estimate that sum cheaply.
7. `simulation` draws locations from the same density.
8. `figures` draws the learned kernels for the report.
"""
