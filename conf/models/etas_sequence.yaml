etas_sequence:
  _target_: baselines.SequenceETAS
  tectonic_region: global-average  # or california, sz-generic, ansr-shalcon, scr-generic, ...
  learn: true  # let the catalog's earlier sequences move the priors
  m_mainshock: null  # default: 1.5 above m_cut
  particles: 512
