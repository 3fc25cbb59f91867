# The options that npp run, fit and forecast share.
#
# These files hold only what differs from the defaults in Python. A section takes every option of
# the class or function under its _target_ or _options_of_, whose docstring explains them.
# --config prints them all with their values.
seed: 0
output_dir: null  # default: outputs/<date and time>
device: cpu  # or gpu, cuda:1, auto: for every model that can use one
overwrite: false
resume: false  # continue the interrupted run or sweep in output_dir

# Dates, or numbers where the data's times are numbers. Default: 60/20/20 by events.
split:
  _options_of_: npp.data.split.SplitPoints

# Gains are shown over those of these that are in the run, or else over the first model.
references: [etas, etas_target, etas_space]

# Whether a model that cannot use the data stops the run, or is left out. models=[…] sets it.
require_models: false

bootstrap:
  _options_of_: npp.evaluation.gains.Bootstrap

study: null

# Only sweeps use this. Each job is a run in a numbered folder of output_dir.
hydra:
  output_subdir: null
  job:
    chdir: false
  sweep:
    subdir: ${hydra.job.num}
