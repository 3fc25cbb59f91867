etas:
  _target_: baselines.ETAS
  events: all
  m_ref: null
  fixed: {mu: null, K: null, alpha: null, c: null, p: null}
  b_value: null
  backend: numba
  device: cpu
