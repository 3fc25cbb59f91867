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
bootstrap:
  method: block
  n_samples: 1000
  block_length: null
study: null
models:
  poisson:
    _target_: baselines.Poisson
  etas:
    _target_: baselines.ETAS
    events: all
    m_ref: null
    fixed:
      mu: null
      K: null
      alpha: null
      c: null
      p: null
    b_value: null
    backend: numba
    device: cpu
  etas_incomplete:
    _target_: baselines.IncompleteETAS
    events: all
    m_ref: null
  etas_bayes:
    _target_: baselines.BayesianETAS
    method: laplace
    priors: broad
    custom_priors:
      mu: null
      K_b: null
      alpha: null
      c: null
      p: null
    events: all
    m_ref: null
    draws: 100
    chains: 4
    tune: 300
    reweight: true
    predictive_draws: 200
    bin_first: 0.1
    bin_growth: 2.0
    bin_n_max: 3
  npp:
    _target_: npp.NeuralPointProcess
    cell: lstm
    hidden: 4
    width: 4
    depth: 3
    magnitude_head: monotone
    window: null
    run_length: 64
    burn_in: 16
    learning_rate: 0.01
    weight_decay: 0.5
    batch_size: null
    averaging: 3.0
    patience: 8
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
    width: 3
    dropout: 0.3
    bound: 3.0
    fallback: 0.0001
    learning_rate: 0.002
    weight_decay: 2.5
    batch_size: null
    averaging: 3.0
    patience: 6
    small_weight: 0.3
    refit: true
  dthp:
    _target_: baselines.DTHP
    bin_width: 1.0
    distribution: poisson
    change_points: []
    shortest_phase: 10
    max_change_points: 5
    method: mle
    mu_prior: gamma_5_1
    draws: 6000
    chains: 4
    cross_validate: []
  coarse_grained:
    _target_: baselines.CoarseGrainedHawkes
    bin_width: 1.0
    kernel: exponential
    estimator: coarse_grained
    inar_order: 10
  renewal:
    _target_: baselines.Renewal
    intervals: lognormal
    horizon: null
  particle_filter:
    _target_: baselines.ParticleFilter
    intervals: lognormal
    horizon: null
    filter: osir
    n_particles: 10000
    fit_with: grid
    n_cells: null
    error_width: null
data:
  _target_: baselines.simulate_catalog
  days: 50
  mu: 4.0
  K: 0.009
  alpha: 1.8
  c: 0.002
  p: 1.1
  b_value: 0.85
  m_min: 1.0
  m_max: 6.5
  step: 0.1
  n_mainshocks: 40
  blind_time_seconds: 0.0
  max_events: 5000000
  seed: 0
  m_cut: 1.0
  m_target: 1.3
  magnitude_step: null
trainer:
  max_epochs: 2
  gradient_clip_val: 1.0
  accelerator: cpu
  devices: 1
  progress: true
