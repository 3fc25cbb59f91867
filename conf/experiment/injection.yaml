# @package _global_
# Models with and without the flow, on a simulated stimulation.
defaults:
  - override /models: [poisson, etas, etas_driven, neural_etas]
  - override /data: stimulation
