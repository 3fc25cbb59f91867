reasenberg_jones_bayes:
  _target_: baselines.ReasenbergJones
  bayesian: true
