"""Finds what the reader of a forecast must be warned of."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from npp.core.model import EventModel
from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.forecasting.magnitude_check import MagnitudeMismatch
from npp.forecasting.options import ForecastOptions

# A posterior is called supercritical once this share of its draws is.
_SUPERCRITICAL_SHARE = 0.25
# A gridded forecast takes megabytes, so those of more periods than this would fill a disk.
MOST_GRIDDED = 100


def cautions(
    task: CatalogTask | CountTask,
    models: Mapping[str, EventModel[Any]],
    options: ForecastOptions,
    periods: pd.DataFrame,
    mismatches: Mapping[str, MagnitudeMismatch],
) -> list[str]:
    """Warn of faults in the data, and of models that are supercritical, censored or mismatched."""
    found = [*task.source.notes, *task.warnings()]
    found += [f"{name}: {mismatch}" for name, mismatch in mismatches.items() if name in models]
    if isinstance(task, CatalogTask):
        found += [f"{name}: {text}" for name, m in models.items() for text in m.warnings_on(task)]
    if isinstance(task, CatalogTask) and task.catalog.magnitudes.max() > periods.m_max.max():
        found.append(
            f"The catalog has an event above forecast.m_max ({periods.m_max.max():g}); raise it."
        )
    for name, rows in periods[periods.model.isin(models)].groupby("model", sort=False):
        if "supercritical" in rows and rows.supercritical.max() >= _SUPERCRITICAL_SHARE:
            found.append(_supercritical(name, rows, models[name].subcritical_option))
        if rows.n_censored.any():
            over_budget = (
                options.max_events is None and rows.n_censored.max() > options.n_catalogs / 4
            )
            found.append(
                f"{name}: {rows.n_censored.sum():,} catalogs (at most "
                f"{rows.n_censored.max() / options.n_catalogs:.2%} of a period's) reached "
                f"forecast.max_events, {rows.max_events.max():,}. They stay in the sample, and "
                "their counts are lower bounds."
                + " A higher data.m_cut, or fewer catalogs, leave room for more."
                * bool(over_budget)
            )
    return found


def export_cautions(names: list[str], located: list[str], n_periods: int) -> list[str]:
    """Warn of what the CSEP files lack. `located` names the models that simulate locations."""
    found = []
    if temporal := [name for name in names if name not in located]:
        found.append(
            f"The CSEP catalogs of {', '.join(temporal)} borrow their locations from recent "
            "events, so use them for the number and magnitude tests only."
        )
    if located and n_periods > MOST_GRIDDED:
        found.append(
            f"Gridded forecasts are written for at most {MOST_GRIDDED} periods, so none is."
        )
    return found


def _supercritical(name: str, rows: pd.DataFrame, option: str | None) -> str:
    worst = rows.sort_values(["supercritical", "branching_ratio"]).iloc[-1]
    n_periods = (rows.supercritical >= _SUPERCRITICAL_SHARE).sum()
    where = f" in {n_periods:,} of {len(rows):,} periods" if len(rows) > 1 else ""
    ratio = f"is {worst.branching_ratio:.3g}"
    if worst.branching_ratio < 1:
        ratio = f"is 1 or more in {worst.supercritical:.0%} of its draws (median "
        ratio += f"{worst.branching_ratio:.3g})"
    remedy = f" For a subcritical fit, set models.{name}.{option}." if option else ""
    return (
        f"{name} is supercritical{where}: within the period and up to M{worst.m_max:g}, its "
        f"branching ratio {ratio}. Its upper tail then rests on m_max and max_events.{remedy}"
    )
