"""Says how completeness recovers after a large earthquake (Helmstetter et al. 2006).

At t days after an event of magnitude M, all events are recorded from the magnitude

    Mc(t) = M − 4.5 − 0.75·log10 t.
"""

from typing import Any

import numpy as np

GAP, SLOPE = 4.5, 0.75


def completeness_after(magnitude: Any, days: Any) -> Any:
    """Compute the magnitude of completeness Mc, `days` after an event of this magnitude."""
    return magnitude - GAP - SLOPE * np.log10(days)


def recovery_days(excess: Any) -> Any:
    """Compute the days until Mc falls to a threshold, after an event `excess` units above it."""
    return 10 ** ((excess - GAP) / SLOPE)
