"""Finds the sequences that are active in a catalog, and chooses an advisory's mainshock."""

from typing import NamedTuple

import numpy as np

from npp.data.axis import Moment
from npp.data.catalog import Catalog
from npp.data.labels import magnitude_label
from npp.data.magnitudes import at_least
from npp.errors import require
from npp.numerics.arrays import Bools, Floats, Ints
from npp.process.mainshocks import omori_week_ahead
from npp.process.zone import MONTH, YEAR, distances, zone_radius

# log10 of the productivity of a typical sequence, for the Omori law of `npp.process.mainshocks`.
_TYPICAL_A = -2.4
# Events below this depth in km have few aftershocks, and shake the surface less. They count for
# this share of a shallow one.
DEEP_KM, _DEEP_WEIGHT = 70.0, 0.3
DAMAGING, _NOTABLE = 5.0, 4.0
# Sequences are made of the year's largest events, since the rest add little to any.
_MOST_EVENTS = 1000
# An event of a sequence forms a doublet with the mainshock if it is at most this much smaller.
_DOUBLET_GAP = 0.4
# A late aftershock of this size takes over as the mainshock, for as long as it has this share of
# the old one's aftershocks ahead.
_STRONG, _TAKEOVER_SHARE = 6.0, 0.5
# A sequence is active if it has this share of the most active one's aftershocks ahead, or as many
# as an M5 has after a week.
_ACTIVE_SHARE, _ACTIVE_NUMBER = 0.1, 10**_TYPICAL_A * np.log(2)


class ActiveSequence(NamedTuple):
    """An active sequence is a mainshock with its foreshocks and aftershocks.

    Attributes:
        mainshock: The row of its largest event, or of a late aftershock that has taken over.
        doublets: The rows of its other events that are nearly as large and within a month of it,
            or larger. The largest comes first.
        expected: Its direct aftershocks of M5+ in the coming week, were it a typical sequence.
    """

    mainshock: int
    doublets: list[int]
    expected: float


def typical_aftershocks(catalog: Catalog, now: float, magnitude: float) -> Floats:
    """Estimate each event's direct aftershocks from this magnitude in the week from `now`.

    For an event of magnitude M and of some age in days, that is 10^(a + M − magnitude)·ln(1 +
    7/(age + c)), with the productivity a and the Omori c of a typical sequence. It is less for a
    deep event, and 0 for one that is yet to come.
    """
    ages = now - catalog.times
    omori = omori_week_ahead(np.maximum(ages, 0)) * (ages >= 0)
    weights = np.where(catalog.details.get("depth", 0.0) > np.float64(DEEP_KM), _DEEP_WEIGHT, 1.0)
    return weights * 10 ** (_TYPICAL_A + catalog.magnitudes - magnitude) * omori


def active_sequences(catalog: Catalog, now: float) -> list[ActiveSequence]:
    """List the sequences of the catalog's last year, first that with the most M5+ events to come.

    From the largest down, each event that belongs to no sequence yet is the mainshock of one.
    """
    rows = np.flatnonzero(catalog.times >= catalog.times[-1] - YEAR)
    typical = float(np.median(catalog.magnitudes[rows]))
    rows = np.sort(rows[np.argsort(-catalog.magnitudes[rows], kind="stable")[:_MOST_EVENTS]])
    events = catalog.subset(np.isin(np.arange(len(catalog)), rows))
    sizes, expected = events.magnitudes, typical_aftershocks(events, now, DAMAGING)
    # The last event always has aftershocks ahead, but it takes some size to be a mainshock.
    can_be_mainshock = at_least(sizes, min(_NOTABLE, sizes.max() - 1, typical + 1))
    free = np.ones(len(rows), bool)
    found = []
    for index in np.argsort(-sizes, kind="stable")[: can_be_mainshock.sum()].tolist():
        if free[index]:
            members = free & _belong_to(events, index)
            free &= ~members
            mainshock = _current_mainshock(events, members, index, now)
            doublets = rows[_doublets(events, members, mainshock)].tolist()
            found.append(
                ActiveSequence(int(rows[mainshock]), doublets, float(expected[members].sum()))
            )
    found.sort(key=lambda sequence: -sequence.expected)
    least = min(_ACTIVE_SHARE * found[0].expected, _ACTIVE_NUMBER)
    return [sequence for sequence in found if sequence.expected >= least]


def _belong_to(events: Catalog, mainshock: int) -> Bools:
    """Mark the events of its zone that are within a month of it, or later and a unit smaller.

    An event whose distance is unknown may lie in the zone, so it starts no sequence of its own.
    """
    size, km = events.magnitudes[mainshock], distances(events, mainshock)
    delays = events.times - events.times[mainshock]
    in_time = (np.abs(delays) <= MONTH) | ((delays > 0) & at_least(size - events.magnitudes, 1))
    return in_time if km is None else in_time & ~(km > zone_radius(size))


def _current_mainshock(events: Catalog, members: Bools, largest: int, now: float) -> int:
    """Give the sequence's largest event, or a strong late aftershock that has taken over."""
    # A day ahead, an event's rate no longer depends on the very minute in which it came.
    ahead = typical_aftershocks(events, now + 1, DAMAGING)
    rivals = members & (events.times > events.times[largest] + MONTH)
    rivals &= at_least(events.magnitudes, _STRONG) & (ahead >= _TAKEOVER_SHARE * ahead[largest])
    return int((ahead * rivals).argmax()) if rivals.any() else largest


def _doublets(events: Catalog, members: Bools, mainshock: int) -> Ints:
    """Find the events that are larger than the mainshock, or nearly as large and within a month."""
    gaps = events.magnitudes - events.magnitudes[mainshock]
    close = (np.abs(events.times - events.times[mainshock]) <= MONTH) & at_least(
        gaps, -_DOUBLET_GAP
    )
    found = np.setdiff1d(np.flatnonzero(members & (close | (gaps > 0))), [mainshock])
    return found[np.argsort(-gaps[found], kind="stable")]


def mainshock_at(catalog: Catalog, moment: Moment) -> int:
    """Find the largest event within a minute of a time, or on the day of a date."""
    time = catalog.axis.to_days(moment, "mainshock")
    whole_day = catalog.axis.dated and len(str(moment)) <= len("2016-08-24")
    ends = (time, time + 1) if whole_day else (time - 1 / 1440, time + 1 / 1440)
    rows = np.arange(*np.searchsorted(catalog.times, ends))
    nearest = int(np.abs(catalog.times - time).argmin())
    require(
        len(rows),
        f"There is no event at {moment}. The nearest is "
        f"{magnitude_label(catalog.magnitudes[nearest])} at "
        f"{catalog.axis.label(catalog.times[nearest])}.",
    )
    return int(rows[catalog.magnitudes[rows].argmax()])
