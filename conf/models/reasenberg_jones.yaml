reasenberg_jones:
  _target_: baselines.ReasenbergJones
