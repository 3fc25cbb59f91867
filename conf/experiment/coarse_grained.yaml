# @package _global_
# Koyama (2025), section 4.
defaults:
  - override /data: hawkes

study:
  _target_: baselines.coarse_grained.study.paper_experiments
  _partial_: true
  mu: ${data.mu}
  alpha: ${data.alpha}
  beta: ${data.beta}
  gamma: ${data.gamma}
  n_simulations: 500
  n_mc_em: 100  # of those, for the slowest estimator
  widths: [0.25, 0.5, 1.0]  # of bins, beside the data's own
