# @package _global_
# The synthetic record of Werner et al. (2009).
defaults:
  - override /models: [renewal, particle_filter]

data:
  _target_: baselines.noisy_record
  seed: ${seed}
