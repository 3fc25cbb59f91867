particle_filter:
  _target_: baselines.ParticleFilter
  device: ${device}
