coarse_grained:
  _target_: baselines.CoarseGrainedHawkes
  bin_width: 1.0  # days; for a catalog
  kernel: exponential  # or power_law
  estimator: coarse_grained  # or mc_em, binned_poisson, inar
  inar_order: 10
  backend: numba  # or torch
  device: ${device}
