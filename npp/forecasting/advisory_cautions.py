"""Finds what the reader of an advisory must be warned of."""

from dataclasses import replace

import numpy as np

from npp.data.catalog import Catalog
from npp.data.labels import magnitude_label
from npp.forecasting.omissions import omission_warnings
from npp.forecasting.sequences import DEEP_KM
from npp.forecasting.zone_task import ZoneInCatalog
from npp.process import zone


def depth_alerts(catalog: Catalog, row: int) -> list[str]:
    """Warn of a deep mainshock, on behalf of a model that does not read depth."""
    if (depth := catalog.depth_of(row)) is None or depth <= DEEP_KM:
        return []
    return [
        f"The mainshock is {depth:.0f} km deep. Deep earthquakes have far fewer aftershocks "
        "than the shallow ones that the model starts from, so its numbers are likely too high, "
        "above all in the first days."
    ]


def late_generic_alerts(age: float) -> list[str]:
    """Warn of a forecast from nothing but a mainshock that is `age` days old."""
    if age <= zone.MONTH:
        return []
    return [
        f"The file holds only the mainshock here, and that is {age:,.0f} days old. By now much "
        "depends on the region's usual rate, which the model has to guess. In a quiet region its "
        "numbers are far too high. Give the events since, and some earlier years."
    ]


def alerts(around: ZoneInCatalog, now: float, m_cut: float) -> list[str]:
    """Give the reasons why the answer itself may be far off."""
    catalog, row, km = around.catalog, around.row, around.km
    found = omission_warnings(
        catalog, catalog.left_out, now, m_cut, "the box or the depths that were selected"
    )
    if km is None:
        if zone.has_locations(catalog):
            found.append(
                "The mainshock has no location, so all of the file's events count as its zone."
            )
        return found
    # What happened outside the zone before its mainshock belongs to other sequences.
    outside = ~around.inside
    beyond = around.km_outside(outside & ((np.arange(len(km)) >= row) | np.isnan(km)))
    zone_events = replace(catalog, left_out=None).leaving_out(outside, beyond)
    return found + omission_warnings(zone_events, zone_events.left_out, now, m_cut, "the zone")


def notes(around: ZoneInCatalog, m_cut: float | None, smallest: float) -> list[str]:
    """Give the lesser warnings.

    Args:
        m_cut: The smallest magnitude that the model was given, or None where the file says nothing
            of the aftershocks.
        smallest: The smallest magnitude that is forecast.
    """
    catalog, row, km = around.catalog, around.row, around.km
    found = list(catalog.source.notes)
    later = np.arange(len(catalog)) > row
    if m_cut is None:
        found.append("The file holds only the mainshock here, so this forecast is a generic one.")
    elif m_cut > smallest:
        found.append(f"Numbers below M{m_cut:g} are extrapolated by the Gutenberg-Richter law.")
    if not zone.has_locations(catalog) and len(catalog) > 1:
        found.append("There are no locations, so all of the file's events count as one zone.")
    if km is not None and (n_lost := int((later & np.isnan(km)).sum())):
        found.append(f"{n_lost:,} later events have no location, and are left out.")
    recent = catalog.times >= catalog.times[row] - zone.MONTH
    largest = int(np.where(recent, catalog.magnitudes, -np.inf).argmax())
    if catalog.magnitudes[largest] > catalog.magnitudes[row]:
        found.append(
            f"There is a larger event {'in' if around.inside[largest] else 'outside'} the zone, "
            f"{magnitude_label(catalog.magnitudes[largest])}. For its advisory, set "
            f"mainshock={catalog.axis.label(catalog.times[largest])}."
        )
    return found
