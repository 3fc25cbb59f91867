defaults:
  - common
  - _self_
  - models: [poisson, etas, etas_target, npp, neural_etas]
  - data: synthetic
  - trainer: default
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
