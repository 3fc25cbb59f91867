"""Defines the form to which every file of sequences is reduced, and makes `Sequences` of it."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from npp.data.axis import Moment, TimeAxis
from npp.data.sequences import SPLITS, UNTYPED, Sequences
from npp.data.source import Source
from npp.data.task import checksum
from npp.errors import require
from npp.numerics.arrays import Floats, Ints

_SPLIT_WORDS = ("train training", "dev val valid validation development", "test testing")
SPLIT_OF = {word: split for split, words in enumerate(_SPLIT_WORDS) for word in words.split()}
# Times count from 0 if a typical first event comes within so many mean gaps of it.
_GAPS_FROM_ZERO = 20


def split_named_by(path: Path) -> int | None:
    """Give the split that a file's name states, as `dev.json` and `taxi_test.csv` do."""
    named = {SPLIT_OF.get(word) for word in re.findall("[a-z]+", path.name.lower())} - {None}
    return named.pop() if len(named) == 1 else None


@dataclass(frozen=True, eq=False)
class ReadEvents:
    """This holds the events of one file as they were read, in any order.

    Attributes:
        names, splits, starts, ends: These describe each sequence. An unknown bound is NaN.
        owners, times, types, marks: These describe each event. A type is its name.
    """

    names: NDArray[Any]
    splits: Ints | None
    starts: Floats
    ends: Floats
    owners: Ints
    times: Floats
    types: NDArray[Any] | None
    source: Source
    marks: dict[str, Floats] = field(default_factory=dict)
    axis: TimeAxis = field(default_factory=lambda: TimeAxis("days"))

    def in_split(self, split: int) -> "ReadEvents":
        return replace(self, splits=np.full(len(self.names), split))


def joined(parts: list[ReadEvents], name: str) -> ReadEvents:
    """Join the files of a data set, each of which holds a split."""
    first = parts[0]
    for part in parts[1:]:
        require(
            (part.types is None, part.marks.keys(), part.axis)
            == (first.types is None, first.marks.keys(), first.axis),
            f"{first.source.name} and {part.source.name} differ in their kind of times, or in "
            f"their columns: {first.source.columns} and {part.source.columns}.",
        )

    def all_of(attribute: str) -> Any:
        return np.concatenate([getattr(part, attribute) for part in parts])

    before = np.cumsum([0] + [len(part.names) for part in parts])
    source = replace(
        first.source,
        name=name,
        sha256=checksum([str(part.source.sha256) for part in parts]),
        counts=dict(sum((Counter(part.source.counts) for part in parts), Counter())),
        notes=[*dict.fromkeys(note for part in parts for note in part.source.notes)],
    )
    return replace(
        first,
        **{name: all_of(name) for name in ("names", "splits", "starts", "ends", "times")},
        owners=np.concatenate([part.owners + n for part, n in zip(parts, before, strict=False)]),
        types=None if first.types is None else all_of("types"),
        marks={name: np.concatenate([part.marks[name] for part in parts]) for name in first.marks},
        source=source,
    )


def assemble(read: ReadEvents, start: Moment | None, end: Moment | None) -> Sequences:
    """Put the events in order, and give each sequence its window.

    Args:
        start, end: The bounds of all windows, in place of the file's. Events outside are left out.
    """
    require(len(read.times), f"{read.source.name} holds no events.")
    starts, ends = (
        own if bound is None else np.full(len(own), read.axis.to_days(bound, option))
        for own, bound, option in ((read.starts, start, "start"), (read.ends, end, "end"))
    )
    outside = (read.times < starts[read.owners]) & (start is not None)
    outside |= (read.times > ends[read.owners]) & (end is not None)
    require(not outside.all(), f"No event of {read.source.name} lies between start and end.")
    by_sequence, order = (
        np.argsort(read.owners, kind="stable"),
        np.lexsort((read.times, read.owners)),
    )
    counts = {
        "sequences_sorted": len(np.unique(read.owners[order[order != by_sequence]])),
        "outside_the_window": int(outside.sum()),
    }
    order = order[~outside[order]]
    times, owners = read.times[order], read.owners[order]
    starts, ends, notes = _windows(times, owners, starts, ends, read.axis)
    if read.splits is not None and (pieces := _pieces_in_turn(read, times, owners, starts)):
        starts, ends = starts.copy(), ends.copy()
        earlier, later, cuts = pieces
        starts[later] = ends[earlier] = cuts
        notes.append(
            "The split cuts sequences in time. Each later piece starts where the one before ends, "
            "and is a sequence of its own: models do not read the earlier piece as its history."
        )
    if read.splits is not None and (absent := sorted({1, 2} - set(read.splits.tolist()))):
        lacking = " and no ".join(SPLITS[split] for split in absent)
        notes.append(f"There are no {lacking} sequences, so the seed takes some from training.")
    types, type_names = _coded(None if read.types is None else read.types[order], len(times))
    return Sequences(
        np.array(read.names, dtype=str),
        np.bincount(owners, minlength=len(read.names)),
        starts,
        ends,
        times,
        types,
        np.array([values[order] for values in read.marks.values()]).reshape(-1, len(times)).T,
        type_names,
        list(read.marks),
        read.splits,
        read.axis,
        replace(read.source, counts=read.source.counts | counts, notes=read.source.notes + notes),
    )


def _windows(
    times: Floats, owners: Ints, starts: Floats, ends: Floats, axis: TimeAxis
) -> tuple[Floats, Floats, list[str]]:
    """Fill in the bounds that are unknown, and say in notes how."""
    firsts, lasts = np.full((2, len(starts)), np.nan)
    np.fmin.at(firsts, owners, times)
    np.fmax.at(lasts, owners, times)
    notes, gaps = [], np.diff(times)[np.diff(owners) == 0]
    if np.isnan(starts).any():
        near_zero = len(gaps) == 0 or np.nanmedian(firsts) <= _GAPS_FROM_ZERO * gaps.mean()
        from_zero = not axis.dated and times.min() >= 0 and near_zero
        starts = np.where(np.isnan(starts), 0.0 if from_zero else np.fmin(firsts, ends), starts)
        starts = np.nan_to_num(starts, nan=times.min())
        if (firsts != 0).any() or not from_zero:
            where = "at 0" if from_zero else "with their first event, which is then not scored"
            notes.append(f"Windows start {where}. A column start, or start=…, says otherwise.")
    if np.isnan(ends).any():
        ends = np.where(np.isnan(ends), np.fmax(lasts, starts), ends)
        notes.append("Windows end with their last event. A column end, or end=…, says otherwise.")
    return starts, ends, notes


def _pieces_in_turn(
    read: ReadEvents, times: Floats, owners: Ints, starts: Floats
) -> tuple[Ints, Ints, Floats] | None:
    """Find the sequences that the split cuts in time, if their pieces' windows overlap.

    A name in two splits may also be two sequences, but then their events do not follow in turn.

    Returns:
        The index of each earlier piece, that of the next, and the earlier one's last time.
    """
    spans = pd.Series(times).groupby(owners).agg(["min", "max"])
    spans = spans.assign(name=read.names[spans.index], piece=spans.index).sort_values(
        ["min", "max"]
    )
    before = spans.groupby("name", sort=False).shift().dropna()
    earlier, later = before["piece"].to_numpy(np.int64), before.index.to_numpy()
    cuts = before["max"].to_numpy()
    in_turn = (cuts <= spans.loc[later, "min"]).all() and (starts[later] < cuts).any()
    return (earlier, later, cuts) if in_turn else None


def _coded(types: NDArray[Any] | None, n_events: int) -> tuple[Ints, list[str]]:
    """Give each event's code and the types' names, with whole numbers in numerical order."""
    if types is None:
        return np.zeros(n_events, np.int64), [UNTYPED]
    codes, found = pd.factorize(types)
    # pandas writes a column of whole numbers as 3.0 once it has a gap.
    written = [re.sub(r"^(-?\d+)\.0$", r"\1", str(name)) for name in found]
    names = sorted(
        set(written), key=lambda name: (not name.isdigit(), name.isdigit() * len(name), name)
    )
    places = {name: code for code, name in enumerate(names)}
    return np.array([places[name] for name in written])[codes], names
