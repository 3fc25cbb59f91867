defaults:
  - /shared/neural_etas@neural_space.times
  - _self_

neural_space:
  _target_: npp.NeuralSpace
  locations:
    _target_: npp.NeuralLocations
    etas: {_target_: baselines.SpaceTimeETAS}
