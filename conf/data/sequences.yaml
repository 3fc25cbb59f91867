# @package _global_
defaults:
  - override /models: [poisson, hawkes, intensity_free]

references: [hawkes, etas]

data:
  _target_: npp.read_sequences
  path: ???  # a table, a file or folder of EasyTPP's, or a list of catalogs

  # These are passed to npp.SequenceTask.of, and not to the reader.
  convention: window  # or easytpp: each first event is given, and nothing is scored after the last
  time_step: null  # to which times are rounded; default: detected
  split_seed: null  # draws the split and the spreading; default: seed

  # For a list of catalogs: one number, or one for each. Default: as for a single catalog.
  m_cut: null
  m_target: null
