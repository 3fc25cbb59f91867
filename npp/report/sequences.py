"""Builds the sections of a report that only a data set of sequences has."""

import numpy as np

from npp.core.figures import Chart, Layer, Panel, Table
from npp.data.sequence_task import SequenceTask
from npp.evaluation.run import Run
from npp.report.tables import with_interval

_SEQUENCES_DRAWN, _TYPES_DRAWN, _EVENTS_DRAWN = 25, 6, 400
_ERRORS = {"type_accuracy": "type accuracy", "time_mae": "time MAE", "time_rmse": "time RMSE"}


def prediction_table(run: Run) -> Table:
    """Tabulate how well each model predicts the next event's type and time."""
    rows = [
        {"model": name}
        | {
            title: with_interval(facts[key], low, high, "#.4g")
            for key, title in _ERRORS.items()
            if key in facts
            for low, high in [facts["intervals"][key]]
        }
        for name in run.scored
        for facts in [run.results[name].facts]
    ]
    caption = (
        "From the earlier events alone: the likeliest type, the median wait for the mean absolute "
        "error (MAE), and the mean wait for the root mean square error (RMSE)."
    )
    return Table.of("Predictions of the next event", caption, rows, headline=True)


def sequences_chart(task: SequenceTask) -> Chart:
    """Chart the events of some training sequences, and how long all sequences and waits are."""
    sequences = task.sequences
    some = sequences.subset(slice(_SEQUENCES_DRAWN))
    times = some.times - some.starts[some.owners]
    is_early = np.arange(len(times)) - some.offsets[some.owners] < _EVENTS_DRAWN
    common = np.sort(np.argsort(-np.bincount(some.types), kind="stable")[:_TYPES_DRAWN])
    groups = [("", ~np.isin(some.types, common))]
    groups += [(f"type {some.type_names[k]}" * some.has_types, some.types == k) for k in common]
    events = [
        Layer("points", times[rows], some.owners[rows] + 1.0, label)
        for label, mine in groups
        if (rows := mine & is_early).any()
    ]
    waits = sequences.event_waits[sequences.is_scored]
    counts, edges = np.histogram(np.log(waits), 50)
    lengths = np.sort(sequences.lengths)[:: 1 + len(sequences) // 2000]
    panels = [
        Panel(events, "time since the window's start", "sequence", "the first sequences"),
        Panel(
            [Layer("steps", np.exp((edges[1:] + edges[:-1]) / 2), counts)],
            "waiting time",
            "events",
            "waiting times",
            x_scale="log",
        ),
        Panel(
            [Layer("steps", lengths, np.linspace(0, 1, len(lengths) + 1)[1:])],
            "events in a sequence",
            "share of sequences with no more",
            "lengths",
        ),
    ]
    caption = "Rarer types are grey." * (len(np.unique(some.types)) > _TYPES_DRAWN)
    return Chart("The sequences", caption, panels, columns=3)
