# @package _global_
# The synthetic experiments of Werner et al. (2009).
defaults:
  - override /data: noisy_renewal

study:
  _target_: baselines.renewal.study.paper_experiments
  _partial_: true
  mu: ${data.mu}
  sigma: ${data.sigma}
  error_width: ${data.error_width}
