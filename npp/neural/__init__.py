"""This package holds the neural point processes, with their training and their simulation.

Each model has a folder or a file: `neural_etas`, `neural_point_process`, `neural_space` and
`recast`, which is the shortest. They share `encoders`, `decoders` and `training`. `network` says
what a network must provide, and `model` and `simulation` then score and simulate it.
"""
