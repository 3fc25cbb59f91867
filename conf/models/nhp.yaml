nhp:
  _target_: npp.NeuralHawkes
