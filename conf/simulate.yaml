defaults:
  - _self_
  - data: synthetic

seed: 0
output: catalog.csv
output_dir: null  # default: the current folder
overwrite: false
