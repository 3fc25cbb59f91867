"""Formats statistics of simulations as text, with the range that censoring leaves open.

A simulated catalog that reached `max_events` is censored: its counts are only lower bounds.
"""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from npp.forecasting.limits import FEW_CATALOGS


def moment(value: Any) -> str:
    """Format a time, as a date to the second or as a number."""
    if isinstance(value, pd.Timestamp):  # NumPy writes any year, and strftime only 1 to 9999
        return str(value.to_datetime64().astype("M8[s]")).replace("T", " ")
    return f"{value:.8g}"


def _chance(share: float, n_catalogs: int) -> str:
    if n_catalogs < FEW_CATALOGS:
        return f"{round(share * n_catalogs)} in {n_catalogs}"
    if share in (0, 1):  # a finite sample cannot show that something is impossible or certain
        return f"< {100 / n_catalogs:.2g}%" if share == 0 else f"> {100 - 100 / n_catalogs:.6g}%"
    return f"{100 * share:.{4 if share > 0.99 else 3 if share > 0.1 else 2}g}%"


def chance(low: float, high: float, n_catalogs: int) -> str:
    """Format a probability that lies between `low` and `high`, from so many catalogs."""
    first, second = _chance(low, n_catalogs), _chance(high, n_catalogs)
    if low == 0 and high > 0:
        return f"≤ {second}"
    return first if first == second else f"{first} to {'100%' if high == 1 else second}"


def rounded_chance(low: float, high: float, n_catalogs: int) -> str:
    """Format a probability coarsely, for a reader who will take each digit at its word."""

    def text(share: float) -> str:
        if n_catalogs < FEW_CATALOGS:
            return _chance(share, n_catalogs)
        if share < (least := max(0.001, 1 / n_catalogs)):
            return f"< {100 * least:.2g}%"
        if share > 0.99:
            return "> 99%"
        return f"{share:.1%}" if share < 0.0095 else f"{share:.0%}"

    return " to ".join(dict.fromkeys(map(text, (low, high))))


def quantile(row: Mapping[Any, Any], column: str) -> str:
    """Format a quantile of the count, as a range if censoring leaves it open."""
    low, high = row[column], row[f"max_{column}"]
    if math.isinf(high):
        return f"≥ {low:,}"
    return f"{low:,}" if low == high else f"{low:,}–{high:,.0f}"


def interval(row: Mapping[Any, Any]) -> str:
    """Format the widest that the 95% interval of the count could be."""
    high = row["max_q97.5"]
    end = f"{row['q97.5']:,} or more" if math.isinf(high) else f"{high:,.0f}"
    return end if end == f"{row['q2.5']:,}" else f"{row['q2.5']:,} to {end}"


def mean(row: Mapping[Any, Any]) -> str:
    """Format the mean count, as a lower bound if any catalog was censored."""
    value = row["mean"]
    return "≥ " * bool(row["n_censored"]) + (f"{value:,.0f}" if value >= 100 else f"{value:.3g}")


def share(low: float, high: float) -> str:
    """Format a share, or a range of shares, in percent."""
    return f"{low:.1%}" if low == high else f"{low:.1%} to {high:.1%}"


def tally(low: int, high: int) -> str:
    """Format a count, or a range of counts."""
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
