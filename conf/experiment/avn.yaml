# @package _global_
# Stockman et al. (2023), section 5.2: tests from just before Visso, Norcia and Campotosto.
defaults:
  - override /models: [poisson, etas, etas_target, npp_paper, neural_etas]
  - override /data: avn

split:
  train_start: "2016-08-15"
  end: "2017-08-16"
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      split.test_start: 2016-10-04,2016-10-29,2017-01-12
      data.m_cut: 3.0,2.6,2.3,2.0,1.6,1.2
