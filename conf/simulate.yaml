defaults:
  - _self_
  - models: []
  - data: synthetic

seed: 0
device: cpu  # not used, but the default models of some data refer to it
output: catalog.csv
output_dir: null  # default: the current folder
overwrite: false
