defaults:
  - common
  - models: [operational, poisson, etas, etas_target, etas_sequence, etas_space]
  - data: synthetic
  - trainer: default
  - experiment: null
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

run: null  # the folder of a stored run, to use its models without fitting again
now: null  # the present, until which the file is up to date; default: its last event of any size

forecast:
  _options_of_: npp.ForecastOptions
  in_sample: false  # true fits to all the data, even to what is forecast
  csep: false  # true writes the simulated catalogs in CSEP's formats
  m_max: null  # default: 8, or half a unit above the largest earlier event
  # The first of these that is there leads.
  answer_from: [operational, etas_sequence, etas_bayes, etas_target, etas, dthp]
