# @package _global_
# Sequences of a Hawkes process with three types.
defaults:
  - override /models: [poisson, hawkes, intensity_free]

references: [hawkes]

data:
  _target_: baselines.simulate_sequences
  seed: ${seed}
