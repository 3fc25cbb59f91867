"""`etas_sequence`: ETAS in which each aftershock sequence has parameters of its own.

Read the files in this order:

1. `process` gives the rate, and the parameters of a sequence.
2. `priors` says what is believed of them before the sequence begins. This is all that a fit sets.
3. `likelihood` says how well given parameters explain a sequence's events so far.
4. `filtering` combines the two into a posterior at every moment, as weighted particles.
5. `predictive` averages the rate over that posterior, which gives the scores.
6. `simulation` continues a catalog from draws of the posterior, and `counting` counts its events.
7. `model` puts them behind the interface of all models.
"""
