# The model neural_etas, which is also the temporal part of neural_space.
_target_: npp.NeuralETAS
# Each expert names its events even where that is the default, since Hydra can override only what an
# item of a list holds.
experts:
  - {_target_: baselines.ETAS, events: all, device: "${device}"}
  - {_target_: baselines.ETAS, events: targets, device: "${device}"}
  - {_target_: baselines.IncompleteETAS, events: all}
