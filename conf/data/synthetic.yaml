# An ETAS catalog that misses small events after its largest ones.
_target_: baselines.simulate_catalog
days: 2000.0
mu: 4.0
K: 0.009
alpha: 1.8
c: 0.002
p: 1.1
b_value: 0.85
m_min: 1.0
m_max: 6.5
step: 0.01
n_mainshocks: 40  # 0 gives a complete catalog
blind_time_seconds: 0.0
max_events: 5000000
seed: ${seed}

m_cut: 1.0
m_target: 2.5
magnitude_step: null
