"""Writes simulated catalogs in the CSV format that pyCSEP reads as a catalog-based forecast."""

from typing import IO

import numpy as np
import pandas as pd

from npp.core.simulation import Simulations
from npp.data.catalog import Catalog
from npp.data.magnitudes import at_least
from npp.data.space.region import Region
from npp.numerics.arrays import Floats

COLUMNS = ["lon", "lat", "mag", "time_string", "depth", "catalog_id", "event_id"]


def wrap_longitudes(longitudes: Floats) -> Floats:
    """Wrap longitudes into [−180, 180), as in agencies' catalogs and pyCSEP's global region."""
    # Rounding comes before the sum too, so that 179.99999999 ends as −180 and not as 180.
    return ((longitudes.round(7) + 180) % 360 - 180).round(7)


class CSEPWriter:
    """Writes batches of catalogs to one file, and numbers the catalogs from 0.

    Each event takes the depth of a random one of the last 1,000 located events of the history, or 0
    if there is none. If the model has no `region`, and so simulates no locations, the event takes
    its epicentre from there too.
    """

    def __init__(
        self,
        file: IO[str],
        history: Catalog,
        m_target: float,
        rng: np.random.Generator,
        region: Region | None = None,
    ) -> None:
        self._region = region
        self._file, self._axis, self._m_target, self._rng = file, history.axis, m_target, rng
        unknown = np.full(len(history), np.nan)
        locations = np.transpose(
            [history.details.get(n, unknown) for n in ("longitude", "latitude", "depth")]
        )
        locations = np.nan_to_num(locations[np.isfinite(locations[:, :2]).all(axis=1)][-1000:])
        self._locations, self._written = locations if len(locations) else np.zeros((1, 3)), 0
        file.write(",".join(COLUMNS) + "\n")

    def write(self, simulated: Simulations) -> None:
        """Append the target events of a batch, as far as they lie in the region."""
        rows = np.flatnonzero(at_least(simulated.magnitudes, self._m_target))
        if self._region is not None and simulated.locations is not None:
            rows = rows[self._region.contains(simulated.locations[rows])]
        rows = rows[np.lexsort((simulated.times[rows], simulated.catalog_ids[rows]))]
        ids = simulated.catalog_ids[rows]
        lon, lat, depth = self._rng.choice(self._locations, len(rows)).T
        if self._region is not None and simulated.locations is not None:
            lon, lat = self._region.coordinates(simulated.locations[rows]).round(7).T
        if self._region is None or self._region.projection is not None:
            lon = wrap_longitudes(lon)
        times = np.datetime_as_string(self._axis.values(simulated.times[rows]), unit="us")
        numbers = pd.array(np.arange(len(ids)) - np.searchsorted(ids, ids), dtype="Int64")
        columns = (lon, lat, simulated.magnitudes[rows], times, depth, ids + self._written, numbers)
        events = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
        # An empty catalog is a row that has its id alone.
        without = np.setdiff1d(np.arange(simulated.n_catalogs), ids)
        empty = pd.DataFrame({"catalog_id": self._written + without})
        frame = pd.concat([events, empty]).sort_values("catalog_id", kind="stable")
        frame.to_csv(self._file, header=False, index=False, lineterminator="\n")
        self._written += simulated.n_catalogs
