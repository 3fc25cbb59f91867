"""Draws figures 2, 4 to 7 and 9 of Werner et al. (2009): densities, and mean scores."""

import numpy as np

from baselines.renewal.intervals import Lognormal
from baselines.renewal.particles import FILTERS, run_filter
from npp.core.figures import Chart, Layer, Panel
from npp.data.records import Record
from npp.numerics.arrays import Floats

# Early events, those at which `ssis` dies, and late ones at which `osis` has degenerated.
_SHOWN = (1, 2, 5, 12, 16, 20, 500, 1000)
_RECORDS_AT_ONCE = 10


def _histogram(record: Record, event: int, x: Floats, weights: Floats, label: str) -> Layer:
    edges = record.times[event] + record.errors[event] * np.linspace(-0.5, 0.5, 26)
    masses = np.histogram(x[0], edges, weights=weights[0])[0]
    return Layer("line", (edges[1:] + edges[:-1]) / 2, masses / np.diff(edges), label)


def density_charts(
    law: Lognormal, record: Record, true_times: Floats, n_particles: int, rng: np.random.Generator
) -> list[Chart]:
    """Draw the filters' densities of the true times of a simulated record with uniform errors."""
    events = [event for event in _SHOWN if event < len(record)]
    head = record.head(events[-1] + 1)
    found = {m: run_filter(law, [head], m, n_particles, rng, kept=events) for m in FILTERS}
    panels = []
    for event in events:
        layers = [
            _histogram(record, event, *filtered.particles[event], method)
            for method, filtered in found.items()
            if not 0 <= filtered.collapsed_at[0] <= event
        ]
        layers.append(Layer("rule", [true_times[event]]))
        panels.append(Panel(layers, "time", "density", f"event {event}", zero_line=True))
    caption = (
        "Dotted lines are the true times. A filter that has collapsed is absent (figures 4 to 7)."
    )
    (x, weights), posterior = (found["osir"].particles[event] for event in _SHOWN[:2])
    times = record.times[1] + np.linspace(-0.3, 3 * float(law.mean), 200)
    width, observed = record.errors[2], record.times[2]
    layers = [
        Layer("line", times, np.exp(law.log_pdf(times - record.times[1])), "benchmark"),
        Layer("line", times, np.exp(law.log_pdf(times[:, None] - x)) @ weights[0], "osir"),
        Layer("dashed", times, (np.abs(times - observed) < width / 2) / width, "the date's error"),
        _histogram(record, 2, *posterior, "posterior"),
    ]
    forecast = Panel(layers, "time", "density", zero_line=True)
    return [
        Chart("From a forecast to a posterior", "Of the second event (figure 2).", [forecast], 1),
        Chart("The filters' posteriors", caption, panels, 4),
    ]


def mean_score_chart(
    law: Lognormal, records: list[Record], n_particles: int, rng: np.random.Generator
) -> Chart:
    """Draw each method's cumulative score, averaged over simulated records of one length."""
    times, true_times = (
        np.array([getattr(r, n) for r in records]) for n in ("times", "true_times")
    )
    scores = {"true times": law.log_pdf(np.diff(true_times))}
    for method in FILTERS[1:]:
        groups = (
            records[i : i + _RECORDS_AT_ONCE] for i in range(0, len(records), _RECORDS_AT_ONCE)
        )
        each = [
            run_filter(law, group, method, n_particles, rng).scores[:, 1:-1] for group in groups
        ]
        scores[method] = np.vstack(each)
    scores["renewal"] = law.log_pdf(np.diff(times))
    events = np.arange(1, times.shape[1])
    layers = [
        Layer("line", events, np.ma.masked_invalid(values).mean(axis=0).filled(0).cumsum(), name)
        for name, values in scores.items()
    ]
    entropy = float(law.mu + np.log(law.sigma * np.sqrt(2 * np.pi * np.e)))
    layers.append(Layer("dashed", events, -entropy * events, "minus the entropy"))
    caption = (
        f"Over {len(records)} records (figure 9). An event that the benchmark holds impossible is "
        "left out of its mean, which flatters it."
    )
    return Chart("Mean scores", caption, [Panel(layers, "event", "cumulative score")], 1)
