# @package _global_
# Stockman et al. (2023), section 5.1: a complete and an incomplete ETAS catalog of about
# 250,000 events.
defaults:
  - override /models: [poisson, etas, etas_target, npp_paper, neural_etas]
  - override /data: synthetic

data:
  days: 6400.0
  seed: 0  # so that a sweep over seeds keeps the catalog
  m_target: 3.0
models:
  npp_paper:  # the paper gives neither; these suit the larger catalogs
    batch_size: 512
    patience: 8
split:
  train_start: 100
  val_start: 3840
  test_start: 5120
  end: 6400
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data.n_mainshocks: 0,130
      data.m_cut: 3.0,2.4,1.7
