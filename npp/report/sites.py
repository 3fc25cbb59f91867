"""Shows named sites to the public: the table of their chances, and their marks on a map."""

from dataclasses import replace
from typing import Any

import pandas as pd

from npp.core.figures import Chart, Map, Rounded, Table
from npp.report import uncertain

# A circle of which this share lies in the forecast's area counts as wholly within it.
_WHOLE = 0.995
_LEAST_MEAN = 0.01


def site_table(sites: pd.DataFrame, n_catalogs: int, period: str, source: str = "") -> Table:
    """Show one model's rows for each site and magnitude, as a row for each site.

    Args:
        period: When the chances hold, as "in the next week".
        source: A sentence on where the figures come from.
    """
    records, n_sizes = sites.to_dict("records"), sites.magnitude.nunique()
    rows = [_row(records[at : at + n_sizes], n_catalogs) for at in range(0, len(records), n_sizes)]
    caption = (
        f"The chance of one or more earthquakes of each size {period}, with an epicentre within "
        "the distance. A large one can also do damage from further away. The average number is of "
        f"{uncertain.threshold(sites.magnitude.min())}, and is raised by the rare outcomes with "
        "very many."
    )
    if (sites.covered < _WHOLE).any():
        caption += " Where the forecast has not covered all of that distance, earthquakes outside "
        caption += "its area are left out, so the true chances are higher."
    else:
        rows = [{name: cell for name, cell in row.items() if name != "covered"} for row in rows]
    return Table.of("Near each site", f"{caption} {source}".strip(), rows, headline=True)


def with_sites(chart: Chart, sites: pd.DataFrame | None) -> Chart:
    """Mark on a chart's maps the sites that have figures."""
    if sites is None or not sites.covered.any():
        return chart
    axes = ["longitude", "latitude"] if "latitude" in sites else ["x", "y"]
    marked = sites[sites.covered > 0].drop_duplicates(["site", *axes])
    coordinates, names = marked[axes].to_numpy(float), marked.site.tolist()
    panels = [
        replace(panel, sites=panel.region.locations(coordinates), site_names=names)
        for panel in chart.panels
        if isinstance(panel, Map)
    ]
    return replace(chart, panels=panels, caption=f"{chart.caption} Blue triangles are the sites.")


def _row(by_size: list[dict[Any, Any]], n_catalogs: int) -> dict[str, Any]:
    site = by_size[0]
    covered = site["covered"]
    part = "all" if covered >= _WHOLE else f"only {max(covered, 0.01):.0%}"
    cells = {"site": site["site"], "within": Rounded(f"{site['km']:,.4g} km", site["km"])}
    cells["covered"] = Rounded(part if covered else "not at all", covered)
    for row in by_size:
        bounds = row["probability"], row["max_probability"]
        chance = uncertain.chance(*bounds, n_catalogs) if covered else None
        cells[uncertain.threshold(row["magnitude"])] = chance
    return cells | {"average number": _mean(site)}


def _mean(row: dict[Any, Any]) -> Rounded | None:
    if not row["covered"]:
        return None
    if row["mean"] < _LEAST_MEAN and not row["n_censored"]:
        return Rounded(f"< {_LEAST_MEAN}", row["mean"])
    return uncertain.mean(row)
