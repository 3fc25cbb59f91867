"""An advisory in the layout of the USGS's forecast.json."""

import time
from typing import Any

from npp.data.dates import SECONDS_PER_DAY
from npp.forecasting.advisory import MAGNITUDES, PERIODS, Advisory

DISCLAIMER = (
    "This comes from research software and is no official warning. Follow the advice of your "
    "national seismological agency and civil protection authority."
)


def _milliseconds(days: float) -> int:
    return round(days * SECONDS_PER_DAY * 1000)


def forecast_json(advisory: Advisory, model: str) -> dict[str, Any]:
    """The layout has no ranges, so where catalogs were censored its figures are lower bounds."""
    table, periods = advisory.table, []
    for label, days in PERIODS.items():
        *rows, larger = table[table.period == label].to_dict("records")
        bins = [
            {
                "magnitude": row["magnitude"],
                "p95minimum": row["q2.5"],
                "p95maximum": row["q97.5"],
                "probability": row["probability"],
                "median": row["q50"],
            }
            for row in rows
        ]
        periods.append(
            {
                "timeStart": _milliseconds(advisory.start),
                "timeEnd": _milliseconds(advisory.start + days),
                "label": label,
                "bins": bins,
                "aboveMainshockMag": {
                    "magnitude": advisory.magnitude,
                    "probability": larger["probability"],
                },
            }
        )
    censored = table.n_censored.max() / advisory.plan.n_catalogs
    bound = f" Censored simulations could raise each probability by up to {censored:.2g}."
    remarks = [DISCLAIMER, *advisory.warnings, *([str(advisory.doubt)] if advisory.doubt else [])]
    settings = {"magMain": advisory.magnitude, "Mc": advisory.m_cut, "maxMag": advisory.plan.m_max}
    return {
        "creationTime": round(time.time() * 1000),
        "expireTime": periods[-1]["timeEnd"],
        "advisoryTimeFrame": "1 Week",
        "template": "Mainshock",
        "injectableText": " ".join(remarks) + bound * bool(censored),
        "observations": [{"magnitude": m, "count": advisory.observed(m)} for m in MAGNITUDES],
        "model": {
            "name": f"npp {model}",
            "reference": advisory.basis,
            "parameters": settings
            | ({"regionRadius": advisory.radius} if advisory.radius else {})
            | advisory.parameters.loc["mean"].to_dict(),
        },
        "forecast": periods,
    }
