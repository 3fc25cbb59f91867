"""Makes the report's figures and tables of a renewal model."""

import numpy as np
import pandas as pd

from baselines.renewal.inference import Estimate
from npp.core.figures import Chart, Layer, Panel, Table
from npp.numerics.arrays import Floats


def next_event_table(recurrence: pd.DataFrame, horizon: float, unit: str) -> Table:
    """Format the result of `RenewalFamily.recurrence_table` for the report."""

    def cell(row: dict[str, float], key: str, scale: float = 1) -> str:
        values = (row[key + suffix] * scale for suffix in ("", "_low", "_high"))
        return "{} ({}, {})".format(
            *(
                f"{value:.0f}" if value >= 100 else f"{value:.3g}" if value >= 0.005 else "0.00"
                for value in values
            )
        )

    rows = [
        {
            "record": name,
            "events": row["events"],
            f"mean interval, {unit}": cell(row, "mean"),
            "aperiodicity": cell(row, "aperiodicity"),
            f"% within {horizon:g} {unit}": cell(row, "probability", 100),
        }
        for name, row in recurrence.to_dict("index").items()
    ]
    caption = (
        "From each whole record, with 95% limits. The probability is averaged over the parameters."
    )
    return Table.of("The next event", caption, rows, headline=True)


def surface_chart(estimates: dict[str, Estimate], days_per_unit: float, unit: str) -> Chart:
    """Draw each record's log-likelihood over the mean interval and the aperiodicity."""
    panels = []
    for name, found in estimates.items():
        means, aperiodicities = map(np.exp, found.axes)
        drop = np.maximum(found.surface - found.log_likelihood, -6)
        means, label = means / days_per_unit, f"mean interval, {unit}"
        if len(aperiodicities) == 1:
            panels.append(
                Panel([Layer("line", means, drop[0])], label, "log-likelihood", name, "log")
            )
            continue
        best = Layer("points", np.exp(found.x[:1]) / days_per_unit, np.exp(found.x[1:]), "maximum")
        panels.append(
            Panel(
                [Layer("surface", means, aperiodicities, z=drop), best],
                label,
                "aperiodicity",
                name,
                "log",
                "log",
            )
        )
    return Chart("Likelihood surface", "The log-likelihood less its maximum.", panels, columns=3)


def true_times_chart(times: dict[str, pd.DataFrame], unit: str) -> Chart:
    """Draw how far the estimated true times of the last 40 events lie from the observed ones."""
    panels = []
    for name, frame in times.items():
        shifts, layers = frame.sub(frame.observed, axis=0)[-40:], []
        for kind, offset in (("filtered", -0.15), ("smoothed", 0.15)):
            middle, low, high = (
                shifts[kind + suffix].to_numpy() for suffix in ("", "_low", "_high")
            )
            layers.append(
                Layer("intervals", shifts.index.to_numpy() + 1 + offset, middle, kind, low, high)
            )
        panels.append(Panel(layers, "event", f"true − observed, {unit}", name, zero_line=True))
    caption = (
        "Medians and 95% limits, given the events so far (filtered) or the whole record (smoothed)."
    )
    return Chart("True times", caption, panels, columns=3)


def effective_size_chart(sizes: dict[str, Floats]) -> Chart:
    """Draw the particle filter's effective sample size after each event."""
    panels = [
        Panel([Layer("line", np.arange(len(s)) + 1, s)], "event", "particles", name, zero_line=True)
        for name, s in sizes.items()
    ]
    return Chart(
        "Effective sample size", "After each event, before any resampling.", panels, columns=3
    )
