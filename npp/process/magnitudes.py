"""Gutenberg-Richter magnitudes, as a simulator draws them and as triggering weighs them.

The law itself is `npp.data.magnitudes.GutenbergRichter`. A magnitude m is known here by the share
S(m) = exp(−β·(m − edge)) of all events that exceed it, where `edge` is the lowest bin's lower edge.
"""

from typing import Any

import numpy as np

from npp.data.magnitudes import TOLERANCE
from npp.numerics.compiling import inner


@inner
def rounded(magnitude: float, step: float) -> float:
    """Round one magnitude in compiled code, as `npp.data.magnitudes.round_to_step` does many."""
    return np.floor((magnitude + TOLERANCE) / step + 0.5) * step if step > 0 else magnitude


@inner
def mean_productivity(alpha: Any, beta: Any, span: Any) -> Any:
    """Average exp(α·(m − edge)) over the magnitudes from the edge to `span` units above it."""
    tilt = alpha - beta
    tilt = tilt + 1e-12 * (tilt == 0)  # the formula is 0/0 at α = β
    return np.expm1(tilt * span) / tilt * beta / -np.expm1(-beta * span)
