"""Builds the table that compares the maps of forecasts."""

from collections.abc import Sequence

import pandas as pd

from npp.core.figures import Table
from npp.forecasting.forecast import Forecast
from npp.report.tables import with_interval


def map_gain_tables(issued: Forecast) -> list[Table]:
    """Tabulate the gains of a forecast's maps, if any of its periods has been observed."""
    gains = issued.map_gains()
    return gain_tables(
        gains[~gains[["model", "reference"]].isin([*issued.duplicate_fits]).any(axis=1)]
    )


def gain_tables(gains: pd.DataFrame, labels: Sequence[str] = ()) -> list[Table]:
    """Tabulate these gains, with each pair of models once. `labels` are further columns to show."""
    rows, shown = [], set()
    for row in gains.sort_values("gain", ascending=False, kind="stable").to_dict("records"):
        pair = (frozenset([row["model"], row["reference"]]), *(row[label] for label in labels))
        if pair not in shown:
            shown.add(pair)
            rows.append(row)
    if not rows:
        return []
    order = {name: place for place, name in enumerate(gains.model.unique())}
    rows.sort(key=lambda row: (row["reference"] not in order, order[row["model"]]))
    cells = [
        {name: row[name] for name in ("model", *labels)}
        | {"over": row["reference"]}
        | {"gain": with_interval(row["gain"], row["low"], row["high"], "+.2f")}
        | {"earthquakes": row["n_events"], "periods": row["n_periods"]}
        | ({"held impossible": row["n_excluded"]} if gains.n_excluded.any() else {})
        for row in rows
    ]
    caption = (
        "The information gain per earthquake, in nats, from each period's own map. Its 95% "
        "interval is that of CSEP's paired T-test, which takes earthquakes to be independent, so "
        "it is too narrow where one sequence has most of them. The uniform map has the model's own "
        "numbers and magnitudes."
    )
    if gains.n_excluded.any():
        caption += " Earthquakes that a model held impossible, as above m_max, are left out."
    return [Table.of("Which map was better", caption, cells, headline=True)]
