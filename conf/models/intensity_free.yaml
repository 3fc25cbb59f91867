intensity_free:
  _target_: npp.IntensityFree
