etas_driven:
  _target_: baselines.DrivenETAS
  fixed: {K: null, alpha: null, c: null, p: null}  # as models.etas_driven.fixed.p=1
