etas_incomplete:
  _target_: baselines.IncompleteETAS
