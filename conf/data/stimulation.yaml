# A simulated geothermal stimulation, in hours, with its flow as a covariate.
_target_: baselines.simulate_stimulation
seed: ${seed}

m_cut: null
m_target: null
magnitude_step: null
