"""Finds the reasons why a forecast may be far off, which a reader must see before its answer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from npp.core.model import EventModel
from npp.data.catalog_task import CatalogTask
from npp.data.space.locations import leaving_out_of
from npp.forecasting.gridded import GriddedForecast
from npp.forecasting.omissions import omission_warnings
from npp.forecasting.options import ForecastOptions
from npp.forecasting.silence import last_times, quiescence_warnings, stale_file_warnings

# A map disagrees with the answer if one is this many times the other, and this many Poisson
# standard deviations above it.
_RATIO, _DEVIATIONS = 1.5, 1.5
_LARGEST_LOOKED_AT = 20


def alerts(
    task: CatalogTask,
    models: Mapping[str, EventModel[Any]],
    options: ForecastOptions,
    periods: pd.DataFrame,
    maps: Mapping[str, GriddedForecast],
) -> list[str]:
    """Warn of a stale file, of unexpected quiet, of a map that disagrees, and of omitted events.

    An experiment of many periods has no single answer, so it is warned only of omitted events.
    """
    windows = options.periods(task)
    start = windows[0].start
    if options.repeated:
        return _left_out(task, start, windows[-1].start, bool(maps))
    name, past = options.leading(list(periods.model)), task.until(start)
    found = []
    if task.recorded_until is not None and task.recorded_until <= start:
        found += stale_file_warnings(
            np.append(past.catalog.times, task.recorded_until), start, task.axis
        )
    if len(times := last_times(past.targets, start, task.split.train_start)) > 1:
        expected = models[name].rates(past, times).compensator
        found += quiescence_warnings(times, expected, task.axis, task.thresholds.m_target, name)
    median = periods.q50[periods.model == name].iloc[0]
    # Only the map that stands beside the answer can mislead its reader.
    if maps and name not in maps:
        other = options.leading(list(maps))
        low, high = sorted([median, total := maps[other].expected().sum()])
        if high > max(_RATIO * low, low + _DEVIATIONS * np.sqrt(high) + 1):
            found.append(
                f"The numbers and the map disagree: {name} expects about {median:,} events, but "
                f"the map of {other} holds {total:,.0f}. Read from that map only where events are "
                "likeliest, and not how many come or what their chances are."
            )
    return found + _left_out(task, start, start, bool(maps))


def _left_out(task: CatalogTask, first: float, last: float, mapped: bool) -> list[str]:
    """Warn of omitted events, as seen from the `first` start and from large ones until `last`."""
    catalog, m_target, area = task.catalog, task.thresholds.m_target, "the region"
    if mapped and not (space := task.located).inside.all():
        # A region that was drawn keeps such events in the catalog, but no map reaches them.
        catalog = leaving_out_of(catalog, ~space.inside, space.locations, space.region)
        area = "the region of the map"
    if (left_out := catalog.left_out) is None:
        return []
    later = left_out.subset((left_out.times > first) & (left_out.times <= last))
    moments = [first, *later.times[np.argsort(-later.magnitudes)[:_LARGEST_LOOKED_AT]]]
    found = (omission_warnings(catalog, left_out, now, m_target, area) for now in moments)
    return next(filter(None, found), [])
