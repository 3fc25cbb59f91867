"""Tasks with other events than they were made with."""

from dataclasses import replace

import numpy as np


def with_events(task, times, magnitudes, locations=None):
    catalog = replace(task.catalog, times=times, magnitudes=magnitudes)
    if locations is not None:
        longitude, latitude = task.space.region.coordinates(locations).T
        catalog = replace(catalog, details={"longitude": longitude, "latitude": latitude})
        task = replace(task, space=replace(task.space, locations=locations))
    return replace(task, catalog=catalog, recorded_times=times)


def continued(task, start, simulated, index):
    """The task's events before the start, and then those of one simulated catalog."""
    past, rows, locations = task.until(start), simulated.rows_of(index), None
    if simulated.locations is not None:
        locations = np.vstack([past.space.locations, simulated.locations[rows]])
    times = np.append(past.catalog.times, simulated.times[rows])
    return with_events(
        task, times, np.append(past.catalog.magnitudes, simulated.magnitudes[rows]), locations
    )
