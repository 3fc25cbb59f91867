etas_incomplete:
  _target_: baselines.IncompleteETAS
  events: all
  m_ref: null
