etas_target:
  _target_: baselines.ETAS
  events: targets
  m_ref: null
  max_branching: null  # below 1 for a subcritical fit
  branching_days: null  # default: a year
  branching_m_max: null  # default: as in a forecast
  fixed: {mu: null, K: null, alpha: null, c: null, p: null}
  b_value: null
  backend: numba
  device: cpu
