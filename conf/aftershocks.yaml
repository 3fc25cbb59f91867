defaults:
  - _self_
  - models: [etas_sequence]
  - data: file

_options_of_: npp.advise
_except_: [m_cut, magnitude_step, runtime]  # the first two stand under data

device: cpu
output_dir: null  # default: outputs/<date and time>
overwrite: false
