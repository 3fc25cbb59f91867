operational:
  _target_: npp.Operational
