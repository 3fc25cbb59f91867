"""Rounds statistics of simulations as a forecaster does, with the range that censoring leaves open.

A simulated catalog that reached `max_events` is censored: its counts are only lower bounds.
"""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from npp.core.figures import Rounded
from npp.data.labels import magnitude_label
from npp.forecasting.limits import FEW_CATALOGS

# A chance above this is shown as no more than that.
CERTAIN = 0.99


def moment(value: Any) -> str:
    """Format a time, as a date to the second or as a number."""
    if isinstance(value, pd.Timestamp):  # NumPy writes any year, and strftime only 1 to 9999
        return str(value.to_datetime64().astype("M8[s]")).replace("T", " ")
    return f"{value:.8g}"


def magnitude(value: float) -> Rounded:
    """Format an earthquake's magnitude to a tenth."""
    return Rounded(magnitude_label(value), value)


def threshold(value: float) -> str:
    """Format the magnitude from which earthquakes count, as "M2.5+"."""
    return f"M{round(value, 2):g}+"


def number(value: float, digits: int = 2, *, down: bool = False) -> str:
    """Format a number that is not negative to a few significant digits. `down` keeps a bound."""
    if value == 0:
        return "0"
    decimals = digits - 1 - math.floor(math.log10(value))
    steps = round(value * 10.0**decimals, 9)
    rounded = math.floor(steps + 0.5 * (not down)) / 10.0**decimals
    return f"{rounded:,.0f}" if decimals <= 0 else f"{rounded:g}"


def _range(text: str, low: float, high: float) -> Rounded:
    return Rounded(text, low) if low == high else Rounded(text, low, max=high)


def chance(low: float, high: float, n_catalogs: int) -> Rounded:
    """Format a probability that lies between `low` and `high`, from so many catalogs.

    It is coarse, for a reader who will take each digit at its word.
    """

    def text(share: float) -> str:
        if n_catalogs < FEW_CATALOGS:
            return f"{round(share * n_catalogs)} in {n_catalogs}"
        # A finite sample cannot show that something is impossible or certain.
        if share < (least := math.ceil(1000 / n_catalogs) / 1000):
            return f"< {100 * least:g}%"
        if share > CERTAIN:
            return f"> {CERTAIN:.0%}"
        return f"{share:.1%}" if share < 0.0095 else f"{share:.0%}"

    lower, upper = text(low), text(high)
    if lower != upper and lower.startswith("<") and not upper.startswith(">"):
        return _range(f"≤ {upper}", low, high)
    return _range(" to ".join(dict.fromkeys([lower, upper])), low, high)


def chances(row: Mapping[Any, Any], n_catalogs: int) -> dict[str, Rounded]:
    """Format a forecast's chance of one or more events from each size, by that size."""
    return {
        f"{name[2:]}+": chance(value, row[f"max_{name}"], n_catalogs)
        for name, value in row.items()
        if name.startswith("p_M")
    }


def quantile(row: Mapping[Any, Any], column: str) -> Rounded:
    """Format a quantile of the count, as a range if censoring leaves it open."""
    low, high = row[column], row.get(f"max_{column}", row[column])
    if math.isinf(high):
        return _range(f"≥ {number(low, down=True)}", low, high)
    return _range("–".join(dict.fromkeys(map(number, (low, high)))), low, high)


def interval(row: Mapping[Any, Any]) -> str:
    """Format the widest that the 95% interval of the count could be."""
    high = row.get("max_q97.5", row["q97.5"])
    end = f"{number(row['q97.5'], down=True)} or more" if math.isinf(high) else number(high)
    return " to ".join(dict.fromkeys([number(row["q2.5"]), end]))


def median_and_interval(row: Mapping[Any, Any]) -> Rounded:
    """Format the median count with its 95% interval, as "8 (1 to 22)"."""
    median, ends = quantile(row, "q50"), interval(row)
    text = median if ends == median else f"{median} ({ends})"
    return median.reworded(text, low=row["q2.5"], high=row.get("max_q97.5", row["q97.5"]))


def mean(row: Mapping[Any, Any]) -> Rounded:
    """Format the mean count, as a lower bound if any catalog was censored."""
    value, censored = row["mean"], bool(row["n_censored"])
    return Rounded("≥ " * censored + number(value, down=censored), value)


def share(low: float, high: float) -> Rounded:
    """Format a share, or a range of shares, in percent."""
    return _range(f"{low:.1%}" if low == high else f"{low:.1%} to {high:.1%}", low, high)


def tally(low: int, high: int) -> Rounded:
    """Format a count, or a range of counts."""
    return _range(f"{low:,}" if low == high else f"{low:,} to {high:,}", low, high)
