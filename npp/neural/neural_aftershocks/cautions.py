"""Says what the network has learned from, and where a task lies outside that."""

import numpy as np

from npp.data.axis import TimeAxis
from npp.data.catalog_task import CatalogTask
from npp.neural.neural_aftershocks.episodes import SMALLEST_GAP
from npp.neural.neural_aftershocks.pretrained import Pretrained, SeenCatalog
from npp.neural.neural_aftershocks.regime_filter import FilteredTrajectory
from npp.neural.neural_aftershocks.regimes import AFTERSHOCKS
from npp.neural.neural_aftershocks.trajectory import Trajectory
from npp.process import zone

_REMEDY = "Compare with etas_sequence, which learns from this catalog alone."
# The shipped network has seen these thresholds. Gaps and radii a little beyond its own do no harm.
_THRESHOLDS, _WIDEST_GAP, _RADIUS_FACTOR = (0.5, 6.5), zone.WIDEST_RANGE + 0.5, 3.0
# A swarm is said to have ended once its rate is below this share of its busiest week's, and below
# so many events a day.
_ENDED_SHARE, _ENDED_RATE = 0.1, 1.0


def last_day(seen: list[SeenCatalog]) -> str | None:
    """Give the date until which dated catalogs were trained on, if any were."""
    ends = [each.end for each in seen if each.dated]
    return str(TimeAxis().values(max(ends)).astype("M8[D]")) if ends else None


def provenance(network: Pretrained, n_neighbours: int) -> str:
    """Say in a sentence what a forecast rests on."""
    n, day = len(network.seen), last_day(network.seen)
    trained = f"trained on {n} catalog{'s' * (n > 1)}" + f" until {day}" * bool(day)
    read = f", and read {n_neighbours:,} earlier sequences of this catalog" * bool(n_neighbours)
    return f"The network was {trained}{read}."


def in_sample(seen: list[SeenCatalog], task: CatalogTask) -> list[str]:
    """Warn if the task's test period or forecast begins within what the network has seen."""
    if not any(each.may_hold(task, task.split.test_start) for each in seen):
        return []
    what = f"events until {last_day(seen)}" if task.axis.dated else "this part of the catalog"
    return [
        f"This is in sample: the network was trained on {what}, and may have seen what it is "
        "forecasting. That flatters its scores."
    ]


def swarm_notes(trajectory: Trajectory, zone_name: str) -> list[str]:
    """Say so if a zone's forecast is mostly that of a swarm, which may have ended."""
    if not isinstance(trajectory, FilteredTrajectory):
        return []
    now = np.array([trajectory.until])
    if trajectory.chances(now)[0, AFTERSHOCKS] > 0.5:
        return []
    times = np.append(trajectory.earlier[trajectory.earlier > -zone.MONTH], trajectory.times)
    weekly = np.searchsorted(times, times + zone.WEEK) - np.arange(len(times))
    rate = np.exp(trajectory.log_intensity(now, 0.0)[0])
    if rate < min(_ENDED_SHARE * weekly.max(initial=0) / zone.WEEK, _ENDED_RATE):
        return [
            f"The activity in {zone_name} has all but stopped. The model takes it for a swarm that "
            "has ended, with a small chance that it resumes. If instead the file is not up to "
            "date, its numbers are too low."
        ]
    return [
        f"The activity in {zone_name} does not decay as aftershocks do. The model takes it for a "
        "swarm, which may grow or stop at any time, so its intervals are wide. Compare with "
        "etas_driven."
    ]


def not_a_circle(task: CatalogTask) -> list[str]:
    """Say what follows from a zone that was drawn around a rupture."""
    if task.zone is None or task.zone.outline is None:
        return []
    return [
        "The network was trained on circles, and takes the rupture's zone to hold nearly all "
        "aftershocks. If the zone is too narrow for that, its first numbers are too high."
    ]


def unlike_training(task: CatalogTask) -> list[str]:
    """List the ways in which a task lies outside what the network was trained on."""
    m_cut, found = task.thresholds.m_cut, []
    if not _THRESHOLDS[0] <= m_cut <= _THRESHOLDS[1]:
        found.append("thresholds from M{:g} to M{:g}".format(*_THRESHOLDS))
    if task.zone is not None:
        if not SMALLEST_GAP <= np.round(task.zone.magnitude - m_cut, 6) <= _WIDEST_GAP:
            found.append(f"mainshocks {SMALLEST_GAP:g} to {zone.WIDEST_RANGE:g} above m_cut")
        usual = zone.zone_radius(task.zone.magnitude)
        # A rupture's zone may be far smaller than the circle, and still hold the same events.
        least = 1 / _RADIUS_FACTOR / (1 if task.zone.outline is None else 2)
        if not least <= (task.zone.radius or usual) / usual <= _RADIUS_FACTOR:
            found.append("zones of the default radius")
    if task.ties_dominate:
        found.append("catalogs whose times are precise enough to tell events apart")
    return [
        f"The network was trained only on {each}, so it may be far off. {_REMEDY}" for each in found
    ]
