"""This package lets the networks of a catalog read its covariates, such as an injection's flow.

A network reads them after each event, and again at fixed waiting times for as long as no event
comes. These *readings* cut an interval into *pieces*. Within a piece the network's inputs stay as
they are, so the integral of its rate over an interval is a sum of exact terms. A reading sees only
the values strictly before it, so no score depends on later ones.

`scales` has what is estimated and stored, `reader` the inputs and the times of the readings,
`pieces` the pieces, `hazards` the sum over them, and `model` the option and the choice of columns.
"""
