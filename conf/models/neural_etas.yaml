defaults:
  - /shared/neural_etas@neural_etas
