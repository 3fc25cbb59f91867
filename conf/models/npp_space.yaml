# The locations of neural_space, with the times and magnitudes of npp.
npp_space:
  _target_: npp.NeuralSpace
  times:
    _target_: npp.NeuralPointProcess
  locations:
    _target_: npp.NeuralLocations
    etas: {_target_: baselines.SpaceTimeETAS}
