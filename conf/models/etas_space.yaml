etas_space:
  _target_: baselines.SpaceTimeETAS
  fixed: {mu: null, k0: null, a: null, c: null, omega: null, tau: null, d: null, gamma: null, rho: null}
