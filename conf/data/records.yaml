# @package _global_
defaults:
  - override /models: [renewal, particle_filter]

data:
  _target_: npp.read_records
  path: ???
