"""Forecasts count series, by the total of each series over a period."""

from typing import Any

import numpy as np

from npp.core.count_model import CountModel
from npp.data.counts import CountTask
from npp.data.split import Window
from npp.forecasting.issued import CountLaw
from npp.forecasting.options import ForecastOptions
from npp.forecasting.verification import count_quantiles, describe_counts, verify

Rows = list[dict[str, Any]]

# Below the ceiling at which the simulators stop a bin from growing, so that reaching it shows.
_CAP = 500_000_000


def forecast_counts(
    model: CountModel[Any],
    task: CountTask,
    window: Window,
    options: ForecastOptions,
    seed: list[int],
) -> tuple[Rows, Rows, dict[str, CountLaw]]:
    """Simulate one period, and give each series' row, its cumulative count's rows and its law."""
    counts, when = task.counts, task.axis.values
    n_bins, past = round(window.length / counts.width), task.until(window.start).counts
    paths = model.simulate_counts(past, n_bins, options.n_catalogs, np.random.default_rng(seed))
    cap = min(options.max_events or _CAP, _CAP)
    totals = np.pad(paths.cumsum(axis=1), ((0, 0), (1, 0), (0, 0))).clip(max=cap).astype(np.int64)
    observed, rows, growth = counts.values[counts.rows(window)], [], []
    laws: dict[str, CountLaw] = {}
    for index, name in enumerate(counts.names):
        own = totals[:, -1, index]
        row: dict[str, Any] = {
            "series": name,
            "start": when(window.start)[()],
            "end": when(window.end)[()],
        }
        censored = own == cap
        row |= describe_counts(own, censored)
        row |= {"n_censored": int(censored.sum()), "max_events": cap}
        if len(observed) == n_bins and not np.isnan(observed[:, index]).any():
            row |= verify(own, int(observed[:, index].sum()), censored)
        rows.append(row)
        laws |= {} if options.rolling else {name: CountLaw.of(own, censored)}
        for step in [] if options.rolling else range(n_bins + 1):
            time = when(window.start + step * counts.width)[()]
            growth.append({"series": name, "time": time} | count_quantiles(totals[:, step, index]))
    return rows, growth, laws
