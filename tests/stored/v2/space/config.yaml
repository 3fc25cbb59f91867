seed: 0
output_dir: space
device: cpu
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
- etas_space
require_models: true
bootstrap:
  method: block
  n_samples: 1000
  block_length: null
study: null
models:
  smoothed_seismicity:
    _target_: baselines.SmoothedSeismicity
    neighbours: null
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
    bootstrap: 20
    by_group: null
    window: null
    window_step: null
    backend: numba
    device: cpu
  etas_incomplete:
    _target_: baselines.IncompleteETAS
    events: all
    m_ref: null
    max_branching: null
    branching_days: null
    branching_m_max: null
    adapt: true
  etas_space:
    _target_: baselines.SpaceTimeETAS
    events: all
    background: smoothed
    edge: region
    fixed:
      mu: null
      k0: null
      a: null
      c: null
      omega: null
      tau: null
      d: null
      gamma: null
      rho: null
  recast:
    _target_: npp.Recast
    hidden: 4
    components: 3
    learning_rate: 0.01
    weight_decay: 0.1
    optimiser: soap
    batch_size: null
    averaging: 3.0
    patience: 8
    min_gain: 0.001
    small_weight: 0.3
    refit: null
  neural_space:
    _target_: npp.NeuralSpace
    times:
      _target_: npp.NeuralETAS
      experts:
      - _target_: baselines.ETAS
        events: all
        device: cpu
      - _target_: baselines.ETAS
        events: targets
        device: cpu
      - _target_: baselines.IncompleteETAS
        events: all
      inputs:
      - counts
      - magnitudes
      - recent
      - experts
      - residuals
      - clock
      members: 1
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
    locations:
      _target_: npp.NeuralLocations
      etas:
        _target_: baselines.SpaceTimeETAS
        background: smoothed
      parts:
      - network
      - shapes
      - shifts
      - lasting
      members: 1
      kernels: 2
      width: 8
      n_drawn: 48
      learning_rate: 0.01
      weight_decay: 0.45
      optimiser: soap
      batch_size: null
      averaging: 2.0
      patience: 3
      min_gain: 0.002
      small_weight: 0.5
      refit: true
data:
  _target_: baselines.simulate_located_catalog
  days: 120
  rate: 1.5
  k0: 0.002
  a: 2.0
  c: 0.003
  omega: 0.05
  tau: 1000.0
  d: 0.2
  gamma: 0.9
  rho: 0.6
  b_value: 1.0
  m_min: 2.0
  m_max: 7.0
  step: 0.1
  n_faults: 4
  max_events: 5000000
  seed: 0
  m_cut: 2.0
  m_target: null
  magnitude_step: null
  region:
  - 10
  - 12
  - -140
  - -137.5
  location_step: null
trainer:
  max_epochs: 3
  gradient_clip_val: 1.0
  accelerator: cpu
  memory_gb: 2.0
  devices: 1
  progress: true
