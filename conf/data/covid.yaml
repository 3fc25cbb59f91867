_target_: baselines.dthp.covid.read_deaths
path: ???  # the Johns Hopkins table of deaths by country
seed: ${seed}
