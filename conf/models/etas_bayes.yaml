etas_bayes:
  _target_: baselines.BayesianETAS
  # As in 'models.etas_bayes.custom_priors.c={distribution:gamma,shape:1,rate:50}'
  custom_priors: {mu: null, K_b: null, alpha: null, c: null, p: null}
