"""This package trains any `Trainable` network under Lightning.

`model` has the options and the two stages of a fit, `module` the steps of training, `data` the
batches, and `trainer` the devices, logs and checkpoints.
"""
