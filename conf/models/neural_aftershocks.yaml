neural_aftershocks:
  _target_: npp.NeuralAftershocks
