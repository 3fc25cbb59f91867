# @package _global_
# Browning et al. (2021): deaths in ten countries, before and after the peak.
defaults:
  - override /models: [dthp]
  - override /data: covid

split:
  test: false
models:
  dthp:
    method: mcmc
study:
  _target_: baselines.dthp.covid.beside_the_paper
  _partial_: true
  path: ${data.path}
  smoothing: ${data.smoothing}
