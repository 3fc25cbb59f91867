hawkes:
  _target_: baselines.MultivariateHawkes
  device: ${device}
