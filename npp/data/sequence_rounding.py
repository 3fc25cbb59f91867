"""Finds how the times and marks of sequences were rounded, and spreads them within those steps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from npp.data.rounding import common_step, spread_ties, step_of_most, ties_are_common
from npp.data.sequences import Sequences
from npp.numerics.arrays import Bools, Floats
from npp.storable import Storable

# The grid of the times is coarse if this share of the gaps are at most so many steps long.
_COARSE_SHARE, _FEW_STEPS = 0.02, 3
# A value of a mark is a spike if it has this share of the events, in a step that is this narrow
# beside the mark's standard deviation.
_SPIKE_SHARE, _NARROW_STEP = 0.05, 0.05


@dataclass(frozen=True)
class Rounding(Storable):
    """This says how a data set was rounded. Spreading undoes it, so no model gains by spikes.

    It is found in the training sequences, and is the same for all that a model later scores.

    Attributes:
        time_step: The step of the times, on their axis, or 0 if they have none.
        is_coarse: Whether all times are spread, and not only the tied ones.
        opens_with_event: Whether an event opens every window. Otherwise, one at a window's start
            was only rounded to there.
        covers_last_step: Whether a window's end names the last step that was observed.
        mark_steps: The step of each mark, by its name.
    """

    time_step: float
    is_coarse: bool
    opens_with_event: bool
    covers_last_step: bool
    mark_steps: dict[str, float]

    @classmethod
    def of(cls, sequences: Sequences, time_step: float | None = None) -> Self:
        is_tied = tied_events(sequences)
        gaps = sequences.event_waits[~sequences.is_first & ~is_tied]
        step = time_step or step_of_most(gaps) or common_step(gaps)
        is_coarse = ties_are_common(int(is_tied.sum()), len(is_tied)) or bool(
            len(gaps) >= 10 and (gaps < (_FEW_STEPS + 0.5) * step).mean() >= _COARSE_SHARE
        )
        closes_with_event = (sequences.waits[sequences.last_intervals] == 0)[sequences.lengths > 0]
        return cls(
            step or (float(gaps.min(initial=1.0)) if is_tied.any() else 0.0),
            is_coarse,
            opens_with_event=not sequences.is_scored[sequences.is_first].any(),
            covers_last_step=bool(
                is_coarse and closes_with_event.any() and not closes_with_event.all()
            ),
            mark_steps=dict(
                zip(sequences.mark_names, map(_mark_step, sequences.marks.T), strict=True)
            ),
        )

    def spread_times(self, sequences: Sequences, rng: np.random.Generator) -> Sequences:
        """Spread the tied times, or all times if their grid is coarse."""
        if len(sequences.times) == 0:
            return sequences
        rows = np.arange(len(sequences.times))
        times = sequences.times[np.maximum.accumulate(np.where(tied_events(sequences), 0, rows))]
        step = self.spreading_step(sequences)
        spread = spread_ties(times, step, rng, sequences.owners, self.is_coarse)
        starts, ends = sequences.starts.copy(), sequences.ends + step * self.covers_last_step
        if self.opens_with_event:
            starts[sequences.owners[~sequences.is_scored]] = spread[~sequences.is_scored]
        np.maximum.at(ends, sequences.owners, spread)
        return replace(sequences, times=spread, starts=starts, ends=ends)

    def spreading_step(self, sequences: Sequences) -> float:
        """Give the step over which times are spread: at least a hundred of those of float64."""
        gaps = sequences.event_waits[~sequences.is_first & ~tied_events(sequences)]
        finest = 100 * float(np.spacing(np.abs(sequences.times).max(initial=0.0)))
        return max(self.time_step or float(gaps.min(initial=1.0)), finest)

    def spread_marks(self, sequences: Sequences, rng: np.random.Generator) -> Sequences:
        steps = [self.mark_steps.get(name, 0.0) for name in sequences.mark_names]
        noise = rng.uniform(-0.5, 0.5, sequences.marks.shape) * steps
        return replace(sequences, marks=sequences.marks + noise)

    def spiked_marks(self, sequences: Sequences) -> list[str]:
        """Name the marks that often take one value, as 0, which their step does not explain."""
        return [
            name
            for name, column in zip(sequences.mark_names, sequences.marks.T, strict=True)
            if len(values := column[~np.isnan(column)])
            and np.unique_counts(values).counts.max() >= max(10, _SPIKE_SHARE * len(values))
            and self.mark_steps.get(name, 0.0) <= _NARROW_STEP * values.std()
        ]


def tied_events(sequences: Sequences) -> Bools:
    """Mark the events at the time of the one before, but for the last bits, as in 0.1 + 0.2."""
    return ~sequences.is_first & (sequences.event_waits <= 8 * np.spacing(np.abs(sequences.times)))


def _mark_step(column: Floats) -> float:
    values = column[~np.isnan(column)].round(12)
    distinct, counts = np.unique_counts(values)
    if len(distinct) < 2:
        return 0.0
    from_commonest = np.abs(values - distinct[counts.argmax()])
    return step_of_most(from_commonest[from_commonest > 0]) or common_step(np.diff(distinct))
