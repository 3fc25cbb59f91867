"""This package holds `etas_driven`: ETAS whose background drifts, and is driven by covariates.

`npp.process.driven` scores and simulates it. Here `likelihood` and `priors` are what a fit
maximises, and `responses` turns the maximum into the responses that later events choose among.
`model` joins these to the loop, `figures` shows them, and `synthetic` simulates a stimulation.
"""
