recast:
  _target_: npp.Recast
  hidden: 32
  components: 32
  learning_rate: 0.01
  weight_decay: 0.1
  optimiser: soap
  batch_size: null  # 4096
  averaging: 3.0
  patience: 8
  min_gain: 0.001
  small_weight: 0.3
  refit: null
