"""Convolves counts, by recursion, with kernels that are sums of geometric sequences."""

import numpy as np

from npp.numerics.arrays import Floats
from npp.numerics.compiling import compiled


@compiled
def lagged_responses(values: Floats, ratios: Floats, amplitudes: Floats) -> Floats:
    """Compute Σ_{k≥1} g_ij,k·values[j, n − k] for each pair of series i, j and each bin n.

    `values` has shape [series, bins], and `Kernel.geometric` gives the ratios and amplitudes of g.
    """
    d, n_bins = values.shape
    responses = np.empty((d, d, n_bins))
    for i in range(d):
        for j in range(d):
            state, ratio, amplitude = np.zeros(ratios.shape[2]), ratios[i, j], amplitudes[i, j]
            for n in range(n_bins):
                total, value = 0.0, values[j, n] + 1e-200
                for r in range(len(state)):
                    total += amplitude[r] * state[r]
                    state[r] = state[r] * ratio[r] + value
                responses[i, j, n] = total
    return responses


@compiled
def conditional_means(
    values: Floats, level: Floats, gain: Floats, ratios: Floats, amplitudes: Floats
) -> tuple[Floats, Floats]:
    """Compute each bin's mean given the earlier bins (equation 12), and the recursion's last state.

    `values` has shape [bins, series], and `gain` is (I − Φ_0)^−1. Counts are centred on their mean
    `level`, so the time before the first bin counts as average. A missing count is taken at its
    conditional mean.
    """
    d, means, state = len(level), np.empty(values.shape), np.zeros(ratios.shape)
    drive = np.empty(d)
    for n in range(len(values)):
        for i in range(d):
            drive[i] = 0.0
            for j in range(d):
                for r in range(ratios.shape[2]):
                    drive[i] += amplitudes[i, j, r] * state[i, j, r]
        for j in range(d):
            mean = level[j]
            for i in range(d):
                mean += gain[j, i] * drive[i]
            means[n, j] = mean = max(mean, 1e-3 * level[j])
            centred = (mean if np.isnan(values[n, j]) else values[n, j]) - level[j]
            for i in range(d):
                for r in range(ratios.shape[2]):
                    state[i, j, r] = state[i, j, r] * ratios[i, j, r] + centred
    return means, state
