# The model neural_etas, which is also the temporal part of neural_space.
_target_: npp.NeuralETAS
experts:
  - {_target_: baselines.ETAS, events: all, device: "${device}"}
  - {_target_: baselines.ETAS, events: targets, device: "${device}"}
  - {_target_: baselines.IncompleteETAS, events: all}
