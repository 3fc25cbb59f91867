"""Converts an advisory to the layout of the USGS's forecast.json."""

import time
from typing import Any

import numpy as np

from npp.data.dates import SECONDS_PER_DAY
from npp.forecasting.advisory import MAGNITUDES, PERIODS, Advisory
from npp.forecasting.public_text import DISCLAIMER, reservations
from npp.numerics.arrays import Ints
from npp.process.zone import epicentres

_FRACTILES = np.arange(10, 991, 5) / 1000
# Each bar of the USGS's chart holds the counts from its label up to the next.
_BARS = [0, 1, 2, 5, 10, 20, 50, 100, 200, 500]
_TIME_FRAME = "1 Week"


def _milliseconds(days: float) -> int:
    return round(days * SECONDS_PER_DAY * 1000)


def _distribution(counts: Ints) -> dict[str, list[int]]:
    shares = np.histogram(counts, [*_BARS, np.inf])[0] / len(counts)
    return {
        "fractileValues": np.quantile(counts, _FRACTILES, method="inverted_cdf").tolist(),
        "barPercentages": np.rint(100 * shares).astype(int).tolist(),
    }


def _parameters(advisory: Advisory) -> dict[str, Any]:
    means = advisory.parameters.loc["mean"].to_dict()
    found = {"magMain": advisory.magnitude, "Mc": advisory.m_cut, "maxMag": advisory.plan.m_max}
    found |= {"b": means["b_value"]} if "b_value" in means else {}
    found |= {"c": 10 ** means["log_c"]} if "log_c" in means else {}
    if advisory.radius is None or advisory.rupture is not None:
        return found | means
    ((east, north),), local = epicentres(advisory.mainshock)
    east = round((east + 180) % 360 - 180, 9)
    centre = {"regionType": "circle", "regionCenterLat": north, "regionCenterLon": east}
    return found | ({} if local else centre) | {"regionRadius": advisory.radius} | means


def forecast_json(advisory: Advisory, model: str) -> dict[str, Any]:
    """Give the content of forecast.json, for an advisory from the model of this name.

    The layout has no ranges, so where catalogs were censored its figures are lower bounds.
    """
    table, periods = advisory.table, []
    for label, days in PERIODS.items():
        chosen = table.period == label
        *rows, larger = table[chosen].to_dict("records")
        *laws, law_of_larger = map(_distribution, advisory.counts.T[chosen])
        bins = [
            {
                "magnitude": row["magnitude"],
                "p95minimum": row["q2.5"],
                "p95maximum": row["q97.5"],
                "probability": row["probability"],
                "median": row["q50"],
            }
            | law
            for row, law in zip(rows, laws, strict=True)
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
                }
                | law_of_larger,
            }
        )
    censored = table.n_censored.max() / advisory.plan.n_catalogs
    bound = f" Some simulations were cut short, so each probability may be {censored:.2g} higher."
    doubts = reservations(advisory.magnitude_mismatch, advisory.alerts)
    # The USGS rounds this time up to a minute.
    minutes = -(-_milliseconds(advisory.start + advisory.update_after) // 60_000)
    return {
        "creationTime": round(time.time() * 1000),
        "expireTime": periods[-1]["timeEnd"],
        "advisoryTimeFrame": _TIME_FRAME,
        "template": "Mainshock",
        "injectableText": DISCLAIMER + doubts + bound * bool(censored),
        "observations": [{"magnitude": m, "count": advisory.observed(m)} for m in MAGNITUDES],
        "model": {
            "name": f"npp {model}",
            "reference": advisory.basis,
            "parameters": _parameters(advisory),
        },
        "fractileProbabilities": _FRACTILES.tolist(),
        "barLabels": _BARS,
        "forecast": periods,
        "nextForecastTime": 60_000 * minutes,
    }
