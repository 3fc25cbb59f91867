defaults:
  - config
  - _self_

run: null  # the folder of a stored run, to use its models without fitting again

forecast:
  rolling: false
  start: null  # default: the end of the data, or if rolling the start of the test period
  end: null
  horizon: 1.0  # days
  restart_magnitude: 5.5
  in_sample: false  # fit to all the data, even to what is forecast
  n_catalogs: 10000
  magnitudes: []  # default: the next three whole numbers above m_target
  m_max: 8.0
  max_events: null  # default: ten times the busiest earlier period, and at least 2000
  csep: false
