"""Scores the events of sequences, and predicts each one's type and time."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from npp.core.sequences.next_events import Hazards, NextEvents
from npp.data.schema import Schema
from npp.data.sequences import Sequences
from npp.errors import require
from npp.numerics.arrays import Floats, Ints
from npp.numerics.mixtures import NormalMixtures


class SequenceForecaster(Protocol):
    """Scoring and simulating need these methods of a `SequenceModel`."""

    @property
    def fitted_schema(self) -> Schema: ...

    def next_events(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]: ...

    def continuations(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]: ...

    def mark_laws(self, laws: NextEvents, waits: Floats, types: Ints) -> NormalMixtures: ...


def score_sequences(
    model: SequenceForecaster, sequences: Sequences, predicting: bool = True
) -> pd.DataFrame:
    """Score each event that is not given. With λ the rate of all events, the columns are:

    - `time_score`: log λ at the event, less the integral of λ since the previous one.
    - `survival_score`: in a sequence's last row, minus the integral to its window's end.
    - `empty_score`: that term of the sequences with no event to score, if there are any. It stands
      in the last row of another sequence, drawn by chance.
    - `mark_score`: the log-probability of the type given the time, which is `type_score`, plus the
      log-density of the continuous marks given both.
    - `residual`: the integral of λ since the previous row, with the windows laid end to end. Within
      one window, long waits would be cut off, and the true model would fail its test.
    - `wait`, and if `predicting`, `predicted_type`, `median_wait` and `mean_wait`. These are from
      the earlier events alone.
    """
    sequences = _with_empty_ones_scattered(sequences)
    scored = np.flatnonzero(sequences.is_scored)
    require(len(scored), "There are no events to score in these sequences.")
    schema, intervals = model.fitted_schema, sequences.event_intervals[scored]
    coded = schema.encode(sequences)
    cumulative, found = _evaluate(model, coded, predicting)
    owners, names = sequences.owners[scored], np.array(sequences.type_names)
    columns = {
        "sequence": sequences.names[owners],
        "number": scored - sequences.offsets[owners] + 1,
        "time": sequences.axis.values(sequences.times[scored]),
        **({"type": names[sequences.types[scored]]} if sequences.has_types else {}),
        "time_score": found.pop("log_rate")[scored] - cumulative[intervals],
        **_survival_scores(owners, cumulative[sequences.last_intervals]),
    }
    n_unseen = len(set(sequences.type_names) - set(schema.types))
    chance = schema.unseen_probability(n_unseen)
    of_types = found.pop("log_share") + np.log1p(-n_unseen * chance)
    of_types[coded.types == len(schema.types)] = np.log(chance)
    of_marks = found.pop("log_density") + schema.log_slopes(sequences)
    if sequences.has_types or schema.marks:
        columns["mark_score"] = (of_types + of_marks)[scored]
    if sequences.has_types and schema.marks:
        columns["type_score"] = of_types[scored]
    since_last_row = np.append(0, intervals[:-1] + 1)
    columns["residual"] = np.add.reduceat(cumulative[: intervals[-1] + 1], since_last_row)
    columns["wait"] = sequences.waits[intervals]
    if predicting:
        likeliest = np.array(schema.types)[found.pop("type").astype(np.int64)[scored]]
        columns |= {"predicted_type": likeliest} if sequences.has_types else {}
    return pd.DataFrame(columns | {name: values[scored] for name, values in found.items()})


def _with_empty_ones_scattered(sequences: Sequences) -> Sequences:
    """Place the sequences with no event to score at random, and keep the order of the others.

    Each is resampled with the one before it and lengthens the next residual. Both are right only
    in a random order, and a file may well list them last.
    """
    has_rows = np.bincount(sequences.owners[sequences.is_scored], minlength=len(sequences)) > 0
    if has_rows.all():
        return sequences
    order = np.random.default_rng(0).permutation(len(sequences))
    order[has_rows[order]] = np.flatnonzero(has_rows)
    return sequences.subset(order)


def _evaluate(
    model: SequenceForecaster, coded: Sequences, predicting: bool
) -> tuple[Floats, dict[str, Floats]]:
    """Compute the cumulative hazard of each interval, and what the model says of each event."""
    cumulative, n_types = np.full(len(coded.waits), np.nan), len(coded.type_names)
    event_of = np.full(len(coded.waits), -1)
    event_of[coded.event_intervals[coded.is_scored]] = np.flatnonzero(coded.is_scored)
    names = ["log_rate", "log_share", "log_density"]
    names += ["type", "median_wait", "mean_wait"] * predicting
    found, grid = np.zeros((len(names), len(coded.times))), np.array(model.fitted_schema.wait_grid)
    for rows, laws in model.next_events(coded):
        cumulative[rows], log_rates = laws.hazards(coded.waits[rows])
        ending = np.flatnonzero(event_of[rows] >= 0)
        if len(ending) == 0:
            continue
        events, laws, log_rates = event_of[rows[ending]], laws.take(ending), log_rates[ending]
        types, log_rate = coded.types[events], special.logsumexp(log_rates, axis=1)
        own = log_rates[np.arange(len(events)), np.minimum(types, n_types - 1)]
        found[:2, events] = log_rate, own - np.where(log_rate > -np.inf, log_rate, 0)
        if coded.mark_names:
            of_marks = model.mark_laws(laws, coded.waits[rows[ending]], types)
            found[2, events] = of_marks.log_density(coded.marks[events])
        if predicting:
            found[3:, events] = _predict(laws.on_grid(grid, len(events)), grid)
    return cumulative, dict(zip(names, found, strict=True))


def _survival_scores(owners: Ints, open_ends: Floats) -> dict[str, Any]:
    """Give each sequence's survival term a row. `owners` are the sequences of the rows."""
    rows = np.maximum(np.searchsorted(owners, np.arange(len(open_ends)), side="right") - 1, 0)
    is_own = owners[rows] == np.arange(len(open_ends))
    own, others = (np.bincount(rows, -open_ends * mine, len(owners)) for mine in (is_own, ~is_own))
    return {"survival_score": own} | ({} if is_own.all() else {"empty_score": others})


def _predict(hazards: Hazards, grid: Floats) -> tuple[Ints, Floats, Floats]:
    """Find the likeliest type, and the median and the mean wait, from hazards on a grid of waits.

    The rate is taken to be constant within each cell. Waits are capped at the grid's end.
    """
    cumulative = np.pad(np.minimum(hazards.cumulative, 700), ((1, 0), (0, 0)))  # [edges, rows]
    widths, rises = np.diff(grid, prepend=0)[:, None], np.diff(cumulative, axis=0).clip(1e-300)
    surviving = np.exp(-cumulative)
    chances = surviving[:-1] * -np.expm1(-rises)
    mean = (chances * widths / rises).sum(axis=0)
    median = (widths * np.clip(np.log(2) - cumulative[:-1], 0, rises) / rises).sum(axis=0)
    # Each edge speaks for half of the cells on either side, and the outer two for all beyond.
    at_edges = (chances + np.vstack([chances[1:], 2 * surviving[-1:]])) / 2
    at_edges[0] += chances[0] / 2
    shares = special.softmax(np.maximum(hazards.log_rates, -1e300), axis=2)
    return np.einsum("gr,grk->rk", at_edges, shares).argmax(axis=1), median, mean


def sequence_numbers(scores: pd.DataFrame) -> Ints | None:
    """Number the sequences of a frame of scores from 0, or give None if it is not of sequences."""
    if "sequence" not in scores:
        return None
    names, numbers = scores["sequence"].to_numpy(), scores["number"].to_numpy()
    return np.cumsum(np.append(False, (names[1:] != names[:-1]) | (np.diff(numbers) != 1)))


def prediction_errors(scores: pd.DataFrame) -> dict[str, Floats]:
    """Give what the means of `type_accuracy`, `time_mae` and the square of `time_rmse` are of."""
    errors = {
        "time_mae": (scores["median_wait"] - scores["wait"]).abs().to_numpy(),
        "time_rmse": np.square(scores["mean_wait"] - scores["wait"]).to_numpy(),
    }
    if "predicted_type" not in scores:
        return errors
    return {"type_accuracy": (scores["predicted_type"] == scores["type"]).to_numpy(float)} | errors
