seed: 0
output_dir: counts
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
  dthp:
    _target_: baselines.DTHP
    bin_width: 1.0
    distribution: poisson
    change_points: []
    shortest_phase: 10
    max_change_points: 5
    method: mcmc
    mu_prior: gamma_5_1
    draws: 100
    chains: 4
    cross_validate: []
  coarse_grained:
    _target_: baselines.CoarseGrainedHawkes
    bin_width: 1.0
    kernel: exponential
    estimator: coarse_grained
    inar_order: 10
data:
  _target_: baselines.simulate_counts
  mu:
  - 1.0
  - 1.0
  alpha:
  - - 0.4
    - 0.5
  - - 0.3
    - 0.2
  beta:
  - - 0.5
    - 0.7
  - - 0.3
    - 1.0
  gamma: null
  days: 120
  bin_width: 2.0
  seed: 0
trainer:
  max_epochs: 200
  gradient_clip_val: 1.0
  accelerator: cpu
  devices: 1
  progress: true
