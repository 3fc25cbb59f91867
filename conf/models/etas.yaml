etas:
  _target_: baselines.ETAS
  fixed: {mu: null, K: null, alpha: null, c: null, p: null}  # as models.etas.fixed.p=1
  device: ${device}
