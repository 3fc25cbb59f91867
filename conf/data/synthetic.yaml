# An ETAS catalog that misses small events after its largest ones.
_target_: baselines.simulate_catalog
n_mainshocks: 40  # 0 gives a complete catalog
seed: ${seed}

m_cut: 1.0
m_target: 2.5
magnitude_step: null
