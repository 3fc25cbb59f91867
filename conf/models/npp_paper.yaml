# The settings of Stockman et al. (2023): the last 20 events, and plain Adam.
npp_paper:
  _target_: npp.NeuralPointProcess
  window: 20
  learning_rate: 0.001
  weight_decay: 0.0
  batch_size: 256
  averaging: 0.0
  optimiser: adamw
  min_gain: 0.0
  patience: 15
  refit: true  # the paper trains on all that precedes the test
