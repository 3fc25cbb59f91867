# @package _global_
# The binned bivariate Hawkes process of Koyama (2025), section 4.2.
defaults:
  - override /models: [poisson, dthp, coarse_grained]

data:
  _target_: baselines.simulate_counts
  mu: [1.0, 1.0]
  alpha: [[0.4, 0.5], [0.3, 0.2]]
  beta: [[0.5, 0.7], [0.3, 1.0]]
  bin_width: 2.0
  seed: ${seed}
