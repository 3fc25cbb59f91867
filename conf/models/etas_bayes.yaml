etas_bayes:
  _target_: baselines.BayesianETAS
  method: laplace  # or linearised, mcmc
  priors: broad  # or serafini_32, serafini_33
  # As in 'models.etas_bayes.custom_priors.c={distribution:gamma,shape:1,rate:50}'
  custom_priors: {mu: null, K_b: null, alpha: null, c: null, p: null}
  events: all
  m_ref: null
  max_branching: null  # below 1 for a subcritical fit
  branching_days: null  # default: a year
  branching_m_max: null  # default: as in a forecast
  draws: 4000
  chains: 4
  tune: 300
  reweight: true
  predictive_draws: 200
  bin_first: 0.1
  bin_growth: 2.0
  bin_n_max: 3
