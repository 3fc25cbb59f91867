# @package _global_
# Serafini et al. (2023). data.path is INGV's ISIDe catalog of the sequence, from M3.
defaults:
  - override /models: [etas_bayes]
  - override /data: file

data:
  m_cut: 2.99
split:
  train_start: "2016-08-24T01:36:00"
  end: "2017-08-16T01:36:00"
  test: false
models:
  etas_bayes:
    method: linearised
    priors: serafini_32
study:
  _target_: baselines.etas.bayes.study.paper_experiments
  _partial_: true
