neural_etas:
  _target_: npp.NeuralETAS
  experts:
    - {_target_: baselines.ETAS, events: all, device: "${device}"}
    - {_target_: baselines.ETAS, events: targets, device: "${device}"}
    - {_target_: baselines.IncompleteETAS, events: all}
  inputs: [counts, magnitudes, recent, experts, residuals, clock]
  members: 4
  width: 48
  dropout: 0.3
  bound: 3.0
  fallback: 0.0001
  ceiling: true
  learning_rate: 0.004
  weight_decay: 2.5  # for 100,000 events; stronger for fewer
  optimiser: adamw
  batch_size: null  # 2048
  averaging: 3.0
  patience: 5
  min_gain: 0.0006
  small_weight: 0.3
  refit: true
