npp:
  _target_: npp.NeuralPointProcess
