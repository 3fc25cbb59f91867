"""Simulates any model of sequences, by inverting the very hazards that are scored."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from npp.core.sequences.next_events import NextEvents
from npp.core.sequences.scoring import SequenceForecaster
from npp.data.sequences import Sequences
from npp.data.source import Source
from npp.numerics.arrays import Floats, Ints
from npp.numerics.mixtures import draw_indices
from npp.numerics.roots import draw_waits


def continue_sequences(
    model: SequenceForecaster,
    history: Sequences,
    ends: Floats,
    max_events: int,
    rng: np.random.Generator,
) -> Sequences:
    """Add simulated events to each sequence, from its window's end until its time in `ends`."""
    schema, ends, n_capped = model.fitted_schema, ends.astype(np.float64), 0
    names = [*dict.fromkeys([*schema.types, *history.type_names])]
    known = np.array([names.index(name) for name in history.type_names])[history.types]
    events = [(history.owners, history.times, known, schema.marks_of(history))]
    last = history.interval_starts[history.last_intervals]
    for ids, laws in model.continuations(schema.encode(history)):
        for _ in range(max_events):
            quiet = np.maximum(history.ends[ids] - last[ids], 0.0)
            happens, waits = draw_waits(partial(_totals, laws), quiet, ends[ids] - last[ids], rng)
            if not len(ids := ids[happens]):
                break
            laws = laws.take(np.flatnonzero(happens))
            types = draw_indices(laws.hazards(waits).log_rates, rng)
            marks: Floats = np.empty((len(ids), 0))
            if schema.marks:
                marks = model.mark_laws(laws, waits, types).sample(rng)
            earliest = np.nextafter(np.maximum(last[ids], history.ends[ids]), np.inf)
            last[ids] = np.clip(last[ids] + waits, earliest, ends[ids])
            events.append((ids, last[ids], types, schema.restore(marks)))
            laws = laws.after(waits, types, marks)
        ends[ids], n_capped = last[ids], n_capped + len(ids)
    owners, times, types, marks = map(np.concatenate, zip(*events, strict=True))
    order = np.argsort(owners, kind="stable")
    return replace(
        history,
        lengths=np.bincount(owners, minlength=len(history)),
        ends=ends,
        times=times[order],
        types=types[order],
        marks=marks[order],
        type_names=names,
        mark_names=list(schema.marks),
        source=Source("simulated sequences", "simulation", counts={"capped": n_capped}),
    )


def _totals(laws: NextEvents, rows: Ints, waits: Floats) -> tuple[Floats, Floats]:
    cumulative, log_rates = laws.take(rows).hazards(waits)
    return cumulative, np.exp(special.logsumexp(log_rates, axis=1))
