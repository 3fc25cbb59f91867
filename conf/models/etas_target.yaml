etas_target:
  _target_: baselines.ETAS
  events: targets
  m_ref: null
  max_branching: null  # below 1 for a subcritical fit
  branching_days: null  # default: a year
  branching_m_max: null  # default: as in a forecast
  fixed: {mu: null, K: null, alpha: null, c: null, p: null}
  b_value: null
  bootstrap: null  # a number of simulated catalogs, for intervals
  by_group: null  # true also fits each value of data.group_column
  window: null  # days: also fit moving windows
  window_step: null  # default: half a window
  backend: numba  # or torch
  device: ${device}
