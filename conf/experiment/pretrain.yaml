# @package _global_
# The training of the weights that ship with neural_aftershocks; `make weights` runs it.
defaults:
  - override /data: sequences
  - override /models: [neural_aftershocks]

folder: ???  # which holds the catalogs; docs/neural-aftershocks.md names their producers
data:
  end: "2012-01-01"
  path:
    - ${folder}/world/global.csv.gz
    - ${folder}/world/japan_inland.csv.gz
    - ${folder}/world/turkey.csv.gz
    - ${folder}/world/alaska.csv.gz
    - ${folder}/world/iran.csv.gz
    - ${folder}/world/himalaya.csv.gz
    - ${folder}/world/new_zealand_2001.csv.gz
    - ${folder}/located/comcat.csv.gz
    - ${folder}/located/italy.csv.gz
    - ${folder}/located/scedc.csv.gz
    - ${folder}/located/san_jacinto.csv.gz
    - ${folder}/located/white.csv.gz
    - ${folder}/world/oklahoma.csv.gz
  m_cut: [5.0, 2.5, 3.2, 3.0, 4.5, 4.5, 3.2, 2.5, 2.5, 2.0, 1.0, 0.6, 2.5]
models:
  neural_aftershocks:
    training: from_scratch
    epochs: 50
