dthp:
  _target_: baselines.DTHP
  bin_width: 1.0  # days; for a catalog
  distribution: poisson  # or negative_binomial
  change_points: []  # dates or numbers; or peak, turns, penalised
  shortest_phase: 10
  max_change_points: 5
  method: mle  # or mcmc
  mu_prior: gamma_5_1  # or gamma_2_2, lognormal_1_1, lognormal_5_1.5, flat
  draws: 6000
  chains: 4
  cross_validate: []  # priors to compare
  backend: numba  # or torch
  device: ${device}
