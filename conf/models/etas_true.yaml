# The model that generated data=synthetic. It is the true one if n_mainshocks=0 and m_cut=m_min.
etas_true:
  _target_: baselines.ETAS
  m_ref: ${data.m_min}
  fixed:
    mu: ${data.mu}
    K: ${data.K}
    alpha: ${data.alpha}
    c: ${data.c}
    p: ${data.p}
  b_value: ${data.b_value}
