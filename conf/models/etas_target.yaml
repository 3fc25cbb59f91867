etas_target:
  _target_: baselines.ETAS
  events: targets
  fixed: {mu: null, K: null, alpha: null, c: null, p: null}
  device: ${device}
