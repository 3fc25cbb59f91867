"""`neural_etas` is a mixture of fitted ETAS models, with corrections that a network learns.

The docstring of `npp.NeuralETAS` defines the model. The modules are best read in this order:

1. `model` has the options, and fits the ETAS models (the experts) before the network.
2. `network` has the formula of the rate, and its use in training and in scoring.
3. `features` summarises the whole history of a catalog as the network's inputs.
4. `experts` computes the experts' rates, and the exact integrals of the corrected rate.
5. `ceiling` limits the corrections, so that simulated sequences do not run away.
6. `fallback` returns to ETAS while ETAS has lately forecast better than the network.
7. `simulation` draws catalogs from the same rate by thinning.
8. `ensemble` evaluates all members of the ensemble in one matrix product.
"""
