particle_filter:
  _target_: baselines.ParticleFilter
  intervals: lognormal  # or brownian_passage_time, weibull, gamma, exponential
  horizon: null  # default: 30 years, or 1 of any other unit
  filter: osir  # or ssis, osis
  n_particles: 10000
  fit_with: grid  # or particles
  n_cells: null
  error_width: null  # days; for a catalog
  backend: numba  # or torch
  device: ${device}
