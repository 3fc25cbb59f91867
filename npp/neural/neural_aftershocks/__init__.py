"""This package holds `neural_aftershocks`, a point process that has learned from many sequences.

A sequence moves forward in steps. `history` sums up its events, `setting` and `productivity` what
was known before it, and `law` turns both into the law of the next step. `steps` cuts observed
events into steps, `trajectory` scores them, and `simulation` draws them. `model` joins these to the
loop, with the weights of `pretrained`. None of this needs torch.

A zone may hold a swarm in place of aftershocks. `regimes` gives the chances of that,
`regime_filter` updates them by the events so far, and `regime_paths` draws from them. Training
knows nothing of this.

For training, `episodes` cuts catalogs into sequences, `synthetic` adds simulated ones, `examples`
weighs their steps, `network` gives the losses, and `training` runs Lightning.
"""
