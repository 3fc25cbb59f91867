# A space-time ETAS catalog whose background lies along a few faults.
_target_: baselines.simulate_located_catalog
days: 2000.0
rate: 1.5  # background events a day
k0: 0.002
a: 2.0
c: 0.003
omega: 0.05
tau: 1000.0
d: 0.2
gamma: 0.9
rho: 0.6
b_value: 1.0
m_min: 2.0
m_max: 7.0
step: 0.1
n_faults: 4  # 0 gives a uniform background
max_events: 5000000
seed: ${seed}

m_cut: 2.0
m_target: null
magnitude_step: null
region: [10, 12, -140, -137.5]
location_step: null
