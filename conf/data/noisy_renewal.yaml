# @package _global_
# The synthetic record of Werner et al. (2009).
defaults:
  - override /models: [renewal, particle_filter]

data:
  _target_: baselines.noisy_record
  mu: -0.245
  sigma: 0.7
  error_width: 0.5
  n_events: 100
  seed: ${seed}
  path: null  # a file of such a record, in place of a simulation
