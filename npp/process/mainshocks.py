"""What makes an event a mainshock.

An event takes over as the mainshock if it has at least as many direct aftershocks ahead, in the
coming week, as the previous mainshock has left. Both are counted by a typical Omori law, in which
an event of magnitude M triggers at a rate proportional to 10^M/(t + c), with c = 0.003 days.
`etas_sequence`, the ceiling of `neural_etas` and the advisory all weigh events by this law.
"""

from typing import Any

import numpy as np

from npp.data.magnitudes import TOLERANCE
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import inner

TYPICAL_C, WEEK = 0.003, 7.0


@inner
def omori_week_ahead(age: Any) -> Any:
    """Integrate 1/(t + c) over the week that begins `age` days after an event."""
    return np.log1p(WEEK / (age + TYPICAL_C))


@inner
def takeover_magnitude(mainshock: Any, age: Any) -> Any:
    """Compute the smallest magnitude that takes over from a mainshock of this size and age."""
    return mainshock + np.log10(omori_week_ahead(age) / omori_week_ahead(0.0))


@inner
def is_mainshock(magnitude: float, previous: float, age: float, m_mainshock: float) -> bool:
    """Tell whether an event takes over from the `previous` mainshock, which is `age` days old.

    No event below `m_mainshock` does. Before the first mainshock, `previous` is −∞.
    """
    size = magnitude + TOLERANCE
    return size >= m_mainshock and size >= takeover_magnitude(previous, age)


def mainshock_rows(times: Floats, magnitudes: Floats, m_mainshock: float) -> Ints:
    """Find the rows of a catalog's mainshocks, each from the events before it alone."""
    rows: list[int] = []
    previous = opened = -np.inf
    for row in np.flatnonzero(magnitudes + TOLERANCE >= m_mainshock).tolist():
        if not rows or is_mainshock(magnitudes[row], previous, times[row] - opened, m_mainshock):
            rows.append(row)
            previous, opened = magnitudes[row], times[row]
    return np.array(rows, np.int64)
