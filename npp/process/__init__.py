"""The parts from which ETAS models are built: background, triggering, magnitudes and detection.

A part owns its parameters, its rate, the rate's integral and its sampler, so that what is scored
and what is simulated cannot drift apart. `etas.ETASProcess` is one choice of each part, and
`etas.ProcessModel` scores and simulates any such choice.

| part | module | kinds |
| --- | --- | --- |
| background | `background` | constant or a user's own in time; uniform or smoothed in space |
| | `drift`, `response`, `driven` | drifting, and driven by covariates |
| triggering | `triggering` | Omori's law, which may be tapered and may have a spatial kernel |
| magnitudes | `magnitudes` | Gutenberg-Richter |
| detection | `detection`, `after_mainshock` | complete; blind time; rising after a mainshock |
"""
