defaults:
  - _self_
  - models: [neural_aftershocks]
  - data: file

_options_of_: npp.advise
_except_: [m_cut, magnitude_step, runtime]  # the first two stand under data

# With any of these set, the command replays the catalog's mainshocks, and scores the models.
backtest:
  _options_of_: npp.BacktestOptions

device: cpu
output_dir: null  # default: outputs/<date and time>
overwrite: false
