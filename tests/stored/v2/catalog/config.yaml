seed: 0
output_dir: catalog
overwrite: false
resume: false
split:
  train_start: null
  val_start: null
  test_start: null
  end: null
  use_val: true
  test: true
references:
- etas
- etas_target
require_models: true
bootstrap:
  method: block
  n_samples: 1000
  block_length: null
study: null
models:
  etas:
    _target_: baselines.ETAS
    events: all
    m_ref: null
    max_branching: null
    branching_days: null
    branching_m_max: null
    fixed:
      mu: null
      K: null
      alpha: null
      c: null
      p: null
    b_value: null
    backend: numba
    device: cpu
  etas_sequence:
    _target_: baselines.SequenceETAS
    tectonic_region: global-average
    learn: true
    m_mainshock: null
    particles: 512
  npp:
    _target_: npp.NeuralPointProcess
    cell: lstm
    hidden: 8
    width: 8
    depth: 3
    magnitude_head: monotone
    window: null
    run_length: 64
    burn_in: 16
    learning_rate: 0.01
    weight_decay: 0.5
    optimiser: soap
    batch_size: null
    averaging: 3.0
    patience: 8
    min_gain: 0.001
    small_weight: 0.3
    refit: null
  neural_etas:
    _target_: npp.NeuralETAS
    experts:
    - _target_: baselines.ETAS
      events: all
    - _target_: baselines.ETAS
      events: targets
    - _target_: baselines.IncompleteETAS
      events: all
    inputs:
    - counts
    - magnitudes
    - recent
    - experts
    - residuals
    - clock
    members: 2
    width: 4
    dropout: 0.3
    bound: 3.0
    fallback: 0.0001
    ceiling: true
    learning_rate: 0.004
    weight_decay: 2.5
    optimiser: adamw
    batch_size: null
    averaging: 3.0
    patience: 5
    min_gain: 0.0006
    small_weight: 0.3
    refit: true
data:
  _target_: baselines.simulate_catalog
  days: 60
  mu: 4.0
  K: 0.009
  alpha: 1.8
  c: 0.002
  p: 1.1
  b_value: 0.85
  m_min: 1.0
  m_max: 6.5
  step: 0.01
  n_mainshocks: 40
  blind_time_seconds: 0.0
  max_events: 5000000
  seed: 0
  m_cut: 1.0
  m_target: 1.3
  magnitude_step: null
trainer:
  max_epochs: 4
  gradient_clip_val: 1.0
  accelerator: cpu
  devices: 1
  progress: true
