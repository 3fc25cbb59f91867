etas_incomplete:
  _target_: baselines.IncompleteETAS
  events: all
  m_ref: null
  max_branching: null  # below 1 for a subcritical fit
  branching_days: null  # default: a year
  branching_m_max: null  # default: as in a forecast
  adapt: true  # follow a blind time that drifts
