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
  widths: [0.25, 0.5, 1.0]  # of bins, beside the data's own
