# @package _global_
defaults:
  - override /models: [renewal, particle_filter]

data:
  _target_: npp.read_records
  path: ???
  time_column: null  # or the two that bound each date
  record_column: null
  error_column: null
  error_width: null
  error_law: null  # uniform or gaussian
  origin: null
  present: null  # default for calendar years: this year
  time_unit: null  # also ce, bp or ka
  encoding: null
