neural_space:
  _target_: npp.NeuralSpace
  times:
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
  locations:
    _target_: npp.NeuralLocations
    etas: {_target_: baselines.SpaceTimeETAS, background: smoothed}
    parts: [network, shapes, shifts, lasting]
    members: 2
    kernels: 6
    width: 48
    n_drawn: 48
    learning_rate: 0.01
    weight_decay: 0.45
    optimiser: soap
    batch_size: null  # a 24th of the events
    averaging: 2.0
    patience: 3
    min_gain: 0.002
    small_weight: 0.5
    refit: true
