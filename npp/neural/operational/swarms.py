"""Tells where a swarm begins, and for how long the kernels cannot be left to follow it.

The kernels take every event for a cause of later ones, and for a sign of lasting background. So
they lag behind a swarm that grows, and outlive one that has ended.
"""

from collections.abc import Callable

import numpy as np

from npp.neural.operational.crowding import elapsed, recent_neighbours
from npp.neural.operational.described import Described
from npp.neural.operational.kernels import N_FADING, Shapes
from npp.neural.operational.zones import Zone
from npp.numerics.arrays import Ints
from npp.process.zone import MONTH, YEAR

# A swarm has so many events in a month, which is so many times the mean of the year before. It
# lingers with a smaller rise, so that steady activity counts as background after eight months.
_FEWEST_EVENTS, _RISE, _LINGERING_RISE = 30, 3.0, 1.5
# It has this share of the 10^size events among which one as large as its largest is due. A
# mainshock has about a tenth as many aftershocks.
_SHARE_OF_DUE = 0.5
# The kernels outlive a swarm while they expect in a month over an event more than this many times
# the rate of its last days.
_EXCESS, _LAST_DAYS = 2.0, 10.0
# A swarm is looked for once a day in each cell of this side, at an event with so many neighbours.
_CELL_KM, _FEWEST_NEIGHBOURS = 20.0, 10

# This holds the answer to each question, by its name, the zone's row and the time.
Verdicts = dict[tuple[str, int, float], bool]


class Swarms:
    """This judges the zones of one catalog, each from the events until the time in question.

    Args:
        verdicts: Those that were reached on the same events before. It adds its own.
    """

    def __init__(self, described: Described, shapes: Shapes, m_cut: float, verdicts: Verdicts):
        self.described, self.shapes, self.m_cut, self.verdicts = described, shapes, m_cut, verdicts
        self.events = described.events

    def candidates(self) -> Ints:
        """Find the rows of the events at which a swarm may have begun."""
        rows = np.flatnonzero(recent_neighbours(self.described.features) >= _FEWEST_NEIGHBOURS)
        x, y = np.floor(self.events.locations[rows].T / _CELL_KM)
        keys = (np.floor(self.events.times[rows]) * 2**12 + x) * 2**12 + y
        return rows[np.unique(keys, return_index=True)[1]]

    def has_begun(self, zone: Zone, time: float) -> bool:
        """Tell whether the zone's last month was unusually busy, without a dominant event."""
        return self._remembered(self._has_begun, zone, time)

    def lingers(self, zone: Zone, time: float) -> bool:
        """Tell whether the zone's swarm is still busy, or is outlived by its kernels."""
        return self._remembered(self._lingers, zone, time)

    def _remembered(self, question: Callable[[Zone, float], bool], zone: Zone, time: float) -> bool:
        if time >= self.events.times[-1]:  # so events that are yet to be read may change the answer
            return question(zone, time)
        if (key := (question.__name__, zone.row, time)) not in self.verdicts:
            self.verdicts[key] = question(zone, time)
        return self.verdicts[key]

    def _has_begun(self, zone: Zone, time: float) -> bool:
        if not self._is_busy(zone, time, _RISE):
            return False
        # Aftershocks that come after their mainshock's month are no swarm.
        size = self.events.magnitudes[self._rows(zone, time, 2 * MONTH)].max() - self.m_cut
        return len(self._rows(zone, time, MONTH)) >= _SHARE_OF_DUE * 10**size

    def _lingers(self, zone: Zone, time: float) -> bool:
        rows = self._rows(zone, time, np.inf)
        ages, productivity = time - self.events.times[rows], self.described.kernels.productivity
        fading = productivity[rows, :N_FADING] * self.shapes.shares(ages, np.array(MONTH))
        expected = fading.sum() + productivity[rows, -1].sum() * MONTH / elapsed(time)
        lately = (ages < _LAST_DAYS).sum() * MONTH / _LAST_DAYS
        return expected > 1 + _EXCESS * lately or self._is_busy(zone, time, _LINGERING_RISE)

    def _is_busy(self, zone: Zone, time: float, rise: float) -> bool:
        """Tell whether its last month had enough events, and `rise` times the year's before."""
        if (n_events := len(self._rows(zone, time, MONTH))) < _FEWEST_EVENTS:
            return False
        return n_events >= rise * len(self._rows(zone, time - MONTH, YEAR)) * MONTH / YEAR

    def _rows(self, zone: Zone, time: float, days: float) -> Ints:
        """Find the zone's events of the days until a time, at both ends included."""
        times = self.events.times
        first = int(np.searchsorted(times, time - days - 1e-6))
        return zone.among(self.events, first, int(np.searchsorted(times, time, "right")))
