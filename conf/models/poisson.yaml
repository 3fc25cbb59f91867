poisson:
  _target_: baselines.Poisson
