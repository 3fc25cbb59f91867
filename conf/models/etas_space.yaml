etas_space:
  _target_: baselines.SpaceTimeETAS
  events: all  # or targets
  background: smoothed  # or uniform
  edge: region  # or plane
  fixed: {mu: null, k0: null, a: null, c: null, omega: null, tau: null, d: null, gamma: null, rho: null}
