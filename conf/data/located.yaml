# A space-time ETAS catalog whose background lies along a few faults.
_target_: baselines.simulate_located_catalog
seed: ${seed}

m_cut: 2.0
m_target: null
magnitude_step: null
region: [10, 12, -140, -137.5]
location_step: null
