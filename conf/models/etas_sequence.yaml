etas_sequence:
  _target_: baselines.SequenceETAS
