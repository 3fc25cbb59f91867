recast:
  _target_: npp.Recast
