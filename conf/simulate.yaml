defaults:
  - _self_
  - models: []
  - data: synthetic

seed: 0
output: catalog.csv
output_dir: null  # default: the current folder
overwrite: false
