# Every config key of the releases, by primary config and choice, and then by section.
# Add to this file, and never take from it.
config:
  ? ''
  : [seed, output_dir, overwrite, resume, references, study, device, require_models]
  split: [train_start, val_start, test_start, end, use_val, test]
  bootstrap: [method, n_samples, block_length]
  trainer: [max_epochs, gradient_clip_val, accelerator, devices, progress, memory_gb]
forecast:
  ? ''
  : [run]
  forecast: [rolling, start, end, horizon, restart_magnitude, in_sample, n_catalogs, magnitudes, m_max,
    max_events, csep, cell, mainshocks, after_mainshocks, answer_from]
simulate:
  ? ''
  : [seed, output, output_dir, overwrite]
config models:
  models.coarse_grained: [bin_width, kernel, estimator, inar_order, backend, device]
  models.dthp: [bin_width, distribution, change_points, shortest_phase, max_change_points, method,
    mu_prior, draws, chains, cross_validate, backend, device]
  models.etas: [events, m_ref, b_value, backend, device, max_branching, branching_days, branching_m_max,
    bootstrap, by_group, window, window_step]
  models.etas.fixed: [mu, K, alpha, c, p]
  models.etas_bayes: [method, priors, events, m_ref, draws, chains, tune, reweight, predictive_draws,
    bin_first, bin_growth, bin_n_max, max_branching, branching_days, branching_m_max]
  models.etas_bayes.custom_priors: [mu, K_b, alpha, c, p]
  models.etas_incomplete: [events, m_ref, max_branching, branching_days, branching_m_max, adapt]
  models.etas_target: [events, m_ref, b_value, backend, device, max_branching, branching_days, branching_m_max,
    bootstrap, by_group, window, window_step]
  models.etas_target.fixed: [mu, K, alpha, c, p]
  models.etas_true: [m_ref, b_value]
  models.etas_true.fixed: [mu, K, alpha, c, p]
  models.neural_etas: [experts, inputs, members, width, dropout, bound, fallback, learning_rate, weight_decay,
    batch_size, averaging, patience, small_weight, refit, ceiling, optimiser, min_gain]
  models.npp: [cell, hidden, width, depth, magnitude_head, window, run_length, burn_in, learning_rate,
    weight_decay, batch_size, averaging, patience, small_weight, refit, optimiser, min_gain]
  models.npp_paper: [cell, hidden, width, depth, window, learning_rate, weight_decay, batch_size,
    averaging, patience, optimiser, min_gain, refit]
  models.particle_filter: [intervals, horizon, filter, n_particles, fit_with, n_cells, error_width,
    backend, device]
  models.renewal: [intervals, horizon]
  models.etas_sequence: [tectonic_region, learn, m_mainshock, particles]
  models.etas_space: [events, background, edge]
  models.etas_space.fixed: [mu, k0, a, c, omega, tau, d, gamma, rho]
  models.neural_space.times: [experts, inputs, members, width, dropout, bound, fallback, ceiling,
    learning_rate, weight_decay, optimiser, batch_size, averaging, patience, min_gain, small_weight,
    refit]
  models.neural_space.locations.etas: [background]
  models.neural_space.locations: [parts, members, kernels, width, n_drawn, learning_rate, weight_decay,
    optimiser, batch_size, averaging, patience, min_gain, small_weight, refit]
  models.recast: [hidden, components, learning_rate, weight_decay, optimiser, batch_size, averaging,
    patience, min_gain, small_weight, refit]
  models.smoothed_seismicity: [neighbours]
config data=avn:
  data: [path, magnitude_column, m_cut, m_target, magnitude_step]
config data=counts:
  data: [path, time_column, count_column, series_column, series, cumulative, smoothing, smoothing_bins,
    time_unit, day_first, encoding, seed, bin_width, m_cut, week_system]
config data=covid:
  data: [path, smoothing, seed]
config data=file:
  data: [path, time_column, magnitude_column, time_unit, timezone, day_first, year_first, encoding,
    catalog_id, start, end, box, depth, event_type, m_cut, m_target, magnitude_step, latitude_column,
    longitude_column, depth_column, x_column, y_column, group_column, drop_bad_times, region, location_step]
config data=hawkes:
  data: [mu, alpha, beta, gamma, days, bin_width, seed]
config data=noisy_renewal:
  data: [mu, sigma, error_width, n_events, seed, path]
config data=records:
  data: [path, time_column, record_column, error_column, error_width, error_law, origin, present,
    time_unit, encoding]
config data=synthetic:
  data: [days, mu, K, alpha, c, p, b_value, m_min, m_max, step, n_mainshocks, blind_time_seconds,
    max_events, seed, m_cut, m_target, magnitude_step]
config experiment=avn:
  ? ''
  : [study]
config experiment=coarse_grained:
  study: [mu, alpha, beta, gamma, n_simulations, n_mc_em, widths]
config experiment=covid:
  study: [path, smoothing, n_scatters]
config experiment=noisy_renewal:
  study: [mu, sigma, error_width, n_particles, n_long, n_records]
config experiment=synthetic:
  ? ''
  : [study]
aftershocks:
  ? ''
  : [mainshock, now, radius, m_max, n_catalogs, max_events, seed, device, output_dir, overwrite]
config data=located:
  data: [days, rate, k0, a, c, omega, tau, d, gamma, rho, b_value, m_min, m_max, step, n_faults, max_events,
    seed, m_cut, m_target, magnitude_step, region, location_step]
config experiment=amatrice:
  study: [sizes, n_catalogs, exact]
config experiment=space:
  ? ''
  : [study]
