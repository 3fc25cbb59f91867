# @package _global_
# Spatial models, on a simulated catalog with locations.
defaults:
  - override /models: [smoothed_seismicity, etas, etas_space, neural_space]
  - override /data: located
