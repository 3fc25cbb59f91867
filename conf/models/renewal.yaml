renewal:
  _target_: baselines.Renewal
