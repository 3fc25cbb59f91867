seed: 0
output_dir: records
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
  renewal:
    _target_: baselines.Renewal
    intervals: lognormal
    horizon: null
  particle_filter:
    _target_: baselines.ParticleFilter
    intervals: lognormal
    horizon: null
    filter: osir
    n_particles: 200
    fit_with: grid
    n_cells: null
    error_width: null
data:
  _target_: baselines.noisy_record
  mu: -0.245
  sigma: 0.7
  error_width: 0.5
  n_events: 24
  seed: 0
  path: null
trainer:
  max_epochs: 200
  gradient_clip_val: 1.0
  accelerator: cpu
  devices: 1
  progress: true
