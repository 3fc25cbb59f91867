smoothed_seismicity:
  _target_: baselines.SmoothedSeismicity
  neighbours: null  # default: chosen out of sample
