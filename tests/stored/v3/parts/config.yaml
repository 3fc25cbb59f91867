seed: 0
output_dir: parts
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
  seasonal_etas:
    _target_: baselines.ETAS
    events: all
    m_ref: null
    max_branching: null
    branching_days: null
    branching_m_max: null
    fixed: {}
    background_in_time:
      _target_: tests.seasonal.Seasonal
      cosine: 0.0
      sine: 0.0
      period: 30.0
      mu: 1.0
      map: null
    backend: numba
    device: cpu
    b_value: null
    bootstrap: null
    by_group: null
    window: null
    window_step: null
  seasonal_etas_incomplete:
    _target_: baselines.IncompleteETAS
    events: all
    m_ref: null
    max_branching: null
    branching_days: null
    branching_m_max: null
    fixed: {}
    background_in_time:
      _target_: tests.seasonal.Seasonal
      cosine: 0.0
      sine: 0.0
      period: 30.0
      mu: 1.0
      map: null
    adapt: true
  seasonal_etas_space:
    _target_: baselines.SpaceTimeETAS
    events: all
    fixed: {}
    background_in_time:
      _target_: tests.seasonal.Seasonal
      cosine: 0.0
      sine: 0.0
      period: 30.0
      mu: 1.0
      map: null
    background: smoothed
    edge: region
  etas_bayes:
    _target_: baselines.BayesianETAS
    events: all
    m_ref: null
    max_branching: null
    branching_days: null
    branching_m_max: null
    method: laplace
    priors: broad
    custom_priors:
      mu: null
      K_b: null
      alpha: null
      c: null
      p: null
    draws: 200
    chains: 4
    tune: 300
    reweight: true
    predictive_draws: 200
    bin_first: 0.1
    bin_growth: 2.0
    bin_n_max: 3
  etas_sequence:
    _target_: baselines.SequenceETAS
    tectonic_region: global-average
    learn: true
    m_mainshock: null
    particles: 512
  neural_space:
    _target_: npp.NeuralSpace
    times:
      _target_: npp.NeuralETAS
      learning_rate: 0.004
      weight_decay: 2.5
      batch_size: null
      averaging: 3.0
      patience: 5
      small_weight: 0.3
      refit: true
      optimiser: adamw
      min_gain: 0.0006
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
    locations:
      _target_: npp.NeuralLocations
      learning_rate: 0.01
      weight_decay: 0.45
      batch_size: null
      averaging: 2.0
      patience: 3
      small_weight: 0.5
      refit: true
      optimiser: soap
      min_gain: 0.002
      etas:
        _target_: baselines.SpaceTimeETAS
        events: all
        fixed: {}
        background_in_time: null
        background: smoothed
        edge: region
      parts:
      - network
      - shapes
      - shifts
      - time_independent
      members: 1
      kernels: 2
      width: 8
      n_drawn: 48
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
  background_in_time: null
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
  devices: 1
  progress: true
  memory_gb: 2.0
