"""Warns of earthquakes that a forecast leaves out, although they would change it."""

import numpy as np

from npp.data.catalog import Catalog
from npp.forecasting.sequences import typical_aftershocks
from npp.process.zone import YEAR, zone_radius

# An event can send aftershocks across a border that is this many of its zone's radii away.
_REACH = 3.0
# Events matter if they would add this share to the aftershocks ahead, and this number of targets.
_SHARE, _NUMBER = 0.1, 0.1
# An event matters too if it is the year's largest, and this far above the targets' threshold.
_LARGE_EXCESS = 2.0


def omission_warnings(
    used: Catalog, left_out: Catalog | None, now: float, m_target: float, area: str
) -> list[str]:
    """Name the large or recent events that have no location, and those just outside the area.

    Args:
        used: The events that the forecast rests on.
        left_out: The others, as `Catalog.left_out` holds them.
        area: What the forecast is for, such as "the region".
    """
    if left_out is None:
        return []
    least = max(_NUMBER, _SHARE * typical_aftershocks(used, now, m_target).sum())
    large = max(_last_year(used, now).magnitudes.max(initial=-np.inf), m_target + _LARGE_EXCESS)
    events, found = _last_year(left_out, now), []
    km = events.details["km_outside"]
    radii = np.array([zone_radius(size) for size in events.magnitudes])
    in_radii = np.where(np.isnan(km), 0.0, km / radii)
    # Of an event's aftershocks, fewer cross the border the further away it is.
    ahead = typical_aftershocks(events, now, m_target) / (1 + in_radii**2) * (in_radii <= _REACH)
    for kind in (np.isnan(km), ~np.isnan(km)):
        sizes = np.where(kind & (in_radii <= 1), events.magnitudes, -np.inf)
        if ahead[kind].sum() >= least:
            found.append(_sentence(events, int((ahead * kind).argmax()), area))
        elif sizes.max(initial=-np.inf) >= large:
            found.append(_sentence(events, int(sizes.argmax()), area))
    return found


def _last_year(catalog: Catalog, now: float) -> Catalog:
    return catalog.subset((catalog.times > now - YEAR) & (catalog.times <= now))


def _sentence(events: Catalog, row: int, area: str) -> str:
    km = events.details["km_outside"]
    if np.isnan(km[row]):
        n_later = int(np.isnan(km[row + 1 :]).sum())
        why = "has no location"
        remedy = f" Later events without a location: {n_later:,}." * bool(n_later)
    else:
        why = f"lies {km[row]:,.{0 if km[row] >= 10 else 1}f} km outside {area}"
        remedy = f" To include it, widen {area}."
    return (
        f"{events.label(row)} {why}, and is left out. The forecast lacks its aftershocks, so it "
        f"may be far too low.{remedy}"
    )
