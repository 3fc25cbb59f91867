"""A guard against drift: lean on plain ETAS for as long as it has lately been forecasting better.

A network learns its training period's detection limits, and a seismic network can improve. So the
forecast is a mixture whose weight is the filtered probability, in a two-state Markov chain, that
events now follow ETAS and not the network. It depends on earlier events alone.
"""

import numpy as np

from npp.numerics.arrays import Floats
from npp.numerics.compiling import compiled, inner

# The chance, at each event, of going back to the network.
RETURN = 0.01

# After this many events the filter has forgotten where it began.
WARM_UP = 3000


# Beyond this log-likelihood ratio the odds would overflow, and are as good as certain.
_DECISIVE = 50.0


@inner
def next_weight(weight: float, log_ratio: float, leave: float) -> float:
    support = weight * np.exp(min(log_ratio, _DECISIVE))
    seen = support / (support + 1 - weight)
    return seen * (1 - RETURN) + (1 - seen) * leave


@compiled
def fallback_weights(initial: Floats, log_ratios: Floats, leave: float) -> Floats:
    """The weights of ETAS before each step and after the last, shape [steps + 1, any].

    Args:
        log_ratios: For each step, ETAS's log-likelihood less the network's.
        leave: The chance, at each event, of leaving the network.
    """
    weights = np.empty((len(log_ratios) + 1, len(initial)))
    for j in range(len(initial)):
        weights[0, j] = initial[j]
        for i in range(len(log_ratios)):
            weights[i + 1, j] = next_weight(weights[i, j], log_ratios[i, j], leave)
    return weights
