"""This package holds the neural point processes, with their training and their simulation.

`encoder_decoder` joins any of the `encoders` to any of the `decoders`, for a catalog or for many
sequences. `neural_etas` and `neural_space` are built on ETAS. All share `training`. `network` says
what a network of a catalog must provide, and `model` and `simulation` then score and simulate it.
`covariates` lets such a network read known series, such as flow.
"""
