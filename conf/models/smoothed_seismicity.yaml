smoothed_seismicity:
  _target_: baselines.SmoothedSeismicity
