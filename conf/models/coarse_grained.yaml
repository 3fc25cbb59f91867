coarse_grained:
  _target_: baselines.CoarseGrainedHawkes
  device: ${device}
