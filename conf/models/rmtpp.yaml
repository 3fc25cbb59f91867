rmtpp:
  _target_: npp.RMTPP
