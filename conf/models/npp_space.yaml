# neural_space's locations with npp's times. Further options take a plus: +models.npp_space.times.window=20
npp_space:
  _target_: npp.NeuralSpace
  times:
    _target_: npp.NeuralPointProcess
  locations:
    _target_: npp.NeuralLocations
    etas: {_target_: baselines.SpaceTimeETAS}
