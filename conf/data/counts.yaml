# @package _global_
defaults:
  - override /models: [poisson, dthp, coarse_grained]

data:
  _target_: npp.read_counts
  path: ???
  seed: ${seed}
