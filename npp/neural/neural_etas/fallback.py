"""The fallback mixes the network's rate with ETAS while ETAS has lately forecast better.

The neural network learns the detection limits of its training period, and these change when the
seismic network improves. So the model supposes a hidden Markov chain with two states: events follow
either the neural network's rate λ or the rate λ_ETAS of the uncorrected experts. The forecast is

    (1 − π)·λ + π·λ_ETAS,

where π is the probability of the ETAS state, given the earlier events alone. π is constant between
events. Each event updates it by Bayes's rule, and then by a step of the chain:

    π′ = π·B/(π·B + 1 − π),        next π = π′·(1 − r) + (1 − π′)·s.

B is the likelihood of the interval that has just ended under λ_ETAS, divided by that under λ. The
probability s of switching to ETAS is the model's option `fallback`, and that of returning is
r = 0.01. The targets and the small events each have a π of their own. Magnitudes take no part.
"""

import numpy as np

from npp.numerics.arrays import Floats
from npp.numerics.compiling import compiled, inner

# The probability r, at each event, that the chain returns from ETAS to the network.
RETURN_PROBABILITY = 0.01

# The filter starts this many events before the first that is scored, and by then has forgotten its
# initial weight of 0.
WARM_UP = 3000

# Beyond this log-likelihood ratio the odds would overflow, and are as good as certain.
_LARGEST_LOG_RATIO = 50.0


@inner
def next_weight(weight: float, log_ratio: float, switch_probability: float) -> float:
    """Update the weight π by one interval, whose log B is `log_ratio`."""
    evidence = weight * np.exp(min(log_ratio, _LARGEST_LOG_RATIO))
    posterior = evidence / (evidence + 1 - weight)
    return posterior * (1 - RETURN_PROBABILITY) + (1 - posterior) * switch_probability


@compiled
def fallback_weights(initial: Floats, log_ratios: Floats, switch_probability: float) -> Floats:
    """Filter the weights π before each of N intervals and after the last, [N + 1, streams].

    Args:
        initial: The weights before the first interval, [streams].
        log_ratios: Each interval's log-likelihood under ETAS less the network's, [N, streams].
        switch_probability: The probability s, at each event, of switching to ETAS.
    """
    weights = np.empty((len(log_ratios) + 1, len(initial)))
    for j in range(len(initial)):
        weights[0, j] = initial[j]
        for i in range(len(log_ratios)):
            weights[i + 1, j] = next_weight(weights[i, j], log_ratios[i, j], switch_probability)
    return weights
