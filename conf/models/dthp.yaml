dthp:
  _target_: baselines.DTHP
  device: ${device}
