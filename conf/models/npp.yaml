npp:
  _target_: npp.NeuralPointProcess
  cell: lstm
  hidden: 64
  width: 64
  depth: 3
  magnitude_head: monotone  # or gutenberg_richter
  window: null  # null reads the whole sequence
  run_length: 64
  burn_in: 16
  learning_rate: 0.01
  weight_decay: 0.5
  optimiser: soap  # or adamw
  batch_size: null  # 4096 for the whole sequence, 512 with a window
  averaging: 3.0
  patience: 8
  min_gain: 0.001
  small_weight: 0.3
  refit: null
