"""Defines the task of forecasting the events of sequences that a model has not seen."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from npp.data.axis import TimeAxis
from npp.data.sequence_rounding import Rounding, tied_events
from npp.data.sequences import SPLITS, Sequences
from npp.data.source import Source
from npp.data.split import Split, Window
from npp.data.task import Task, checksum
from npp.errors import require, require_choice, require_positive
from npp.numerics.arrays import Ints

CONVENTIONS = ("window", "easytpp")

_TRAIN, _VALIDATION, _TEST = range(3)
_FEW_TEST_SEQUENCES = 20


@dataclass(frozen=True, eq=False)
class SequenceTask(Task):
    """A sequence task holds sequences and their split. Build one with `SequenceTask.of`.

    The sequences stand in the order training, validation, test, so the split and its windows count
    sequences and not days.

    Attributes:
        sequences: The sequences, with tied times and rounded marks spread.
        facts: What was found in the data and done to it, as the summary shows it.
        rounding: The steps within which they were spread.
    """

    kind: ClassVar[str] = "sequence"

    sequences: Sequences
    facts: dict[str, Any]
    rounding: Rounding | None = None

    @classmethod
    def of(
        cls,
        sequences: Sequences,
        *,
        convention: str = "window",
        time_step: float | None = None,
        use_val: bool = True,
        test: bool = True,
        seed: int = 0,
    ) -> Self:
        """Make a task: split the sequences, and spread tied times and rounded marks.

        The split is the file's own, or else 60/20/20 by sequence. Where the file's lacks a
        validation or a test set, a fifth of the training sequences become that.

        Args:
            convention: `window` scores the whole of each window. `easytpp` takes each first event
                as given, scores nothing after the last, and keeps the file's unit of time.
            time_step: The step to which times were rounded, in the file's unit. Default: detected.
            use_val: Whether models without early stopping fit to the validation sequences too.
            test: False leaves no test sequences, to fit to everything.
            seed: The seed of the split and of the spreading.
        """
        rng = np.random.default_rng(seed)
        splits = _assign(sequences, test, rng)
        order = np.argsort(splits, kind="stable")
        ordered = replace(sequences, splits=splits).subset(order)
        points = np.append(0.0, np.cumsum(np.bincount(splits, minlength=3))).tolist()
        split = Split(points[0], points[1], points[2], points[3], use_val or not test)
        require_positive(time_step=time_step)
        ordered = _by_convention(ordered, convention)
        known = ordered.subset(slice(round(split.val_start) if test else None))
        rounding = Rounding.of(known, time_step and time_step * ordered.axis.days_per_unit)
        task = cls._prepared(ordered, split, convention, rounding, rng)
        for name, window in split.periods().items():
            require(
                task.n_scored(window) or (name == "test" and not test),
                f"The {round(window.length)} {name} sequences of {sequences.source.name} hold no "
                "event to score. An event at the very start of its window is not scored.",
            )
        return task

    @classmethod
    def for_scoring(
        cls,
        sequences: Sequences,
        convention: str = "window",
        seed: int = 0,
        rounding: Rounding | None = None,
    ) -> Self:
        """Make a task in which all sequences are test sequences, for a model that is fitted.

        `rounding` is that of the model's own task. Without it, the steps are detected anew.
        """
        sequences = _by_convention(sequences, convention)
        rounding = rounding or Rounding.of(sequences)
        split = Split(0.0, 0.0, 0.0, float(len(sequences)))
        return cls._prepared(sequences, split, convention, rounding, np.random.default_rng(seed))

    @classmethod
    def _prepared(
        cls,
        sequences: Sequences,
        split: Split,
        convention: str,
        rounding: Rounding,
        rng: np.random.Generator,
    ) -> Self:
        spread = rounding.spread_marks(rounding.spread_times(sequences, rng), rng)
        n_spread = int((spread.times != sequences.times).sum())
        step = rounding.spreading_step(sequences) if n_spread else rounding.time_step
        tested = sequences.subset(slice(round(split.test_start), None))
        facts: dict[str, Any] = {
            "convention": convention,
            "n_sequences": len(sequences),
            "n_events": len(sequences.times),
            "n_empty": int((sequences.lengths == 0).sum()),
            "n_given": int((~spread.is_scored).sum()),
            "n_types": len(sequences.type_names),
            "marks": sequences.mark_names,
            "n_missing_marks": int(np.isnan(sequences.marks).sum()),
            "checksum": _checksum(sequences),
            "targets": _checksum(tested),
            "n_tied": int(tied_events(sequences).sum()),
            "n_spread": n_spread,
            "time_step": step / sequences.axis.days_per_unit,
            "mark_steps": [rounding.mark_steps.get(name, 0.0) for name in sequences.mark_names],
            "spiked_marks": rounding.spiked_marks(sequences),
        }
        task = cls(split, spread, facts, rounding)
        unseen = ~np.isin(sequences.types, task.known.types) & (split.val_start > 0)
        names = [sequences.type_names[code] for code in np.unique(sequences.types[unseen])]
        task.facts.update(unseen_types=names, n_unseen=int(unseen.sum()))
        return task

    @property
    def axis(self) -> TimeAxis:
        return self.sequences.axis

    @property
    def source(self) -> Source:
        return self.sequences.source

    def within(self, window: Window) -> Sequences:
        """Give the sequences of a window of the split, such as `task.split.test`."""
        return self.sequences.subset(slice(round(window.start), round(window.end)))

    @property
    def known(self) -> Sequences:
        """These are the sequences from which every model takes its types and its scales."""
        return self.within(self.split.train if self.split.has_test else self.split.fitting)

    def until(self, time: float) -> Self:
        """Leave out the sequences from this index on."""
        return replace(self, sequences=self.within(Window(0, time)))

    def n_scored(self, window: Window) -> int:
        first, last = self.sequences.offsets.take(np.rint(window).astype(np.int64), mode="clip")
        return int(self.sequences.is_scored[first:last].sum())

    def split_labels(self) -> dict[str, Any]:
        periods = self.split.periods().items()
        sizes = {f"{name}_sequences": round(window.length) for name, window in periods}
        return sizes | {"use_val": self.split.use_val}

    def describe(self) -> dict[str, Any]:
        return self.facts

    def warnings(self) -> list[str]:
        facts, found = self.facts, []
        if facts["n_unseen"]:
            names = ", ".join(facts["unseen_types"][:5]) + ", …" * (len(facts["unseen_types"]) > 5)
            found.append(
                f"{facts['n_unseen']:,} events have a type that no training sequence has ({names})."
                " Every model gives such a type the same small probability."
            )
        if facts["n_tied"] > 0.1 * facts["n_events"]:
            found.append(
                f"{facts['n_tied']:,} of {facts['n_events']:,} events share their time with the one"
                f" before, and were spread over {facts['time_step']:g}. The time scores depend on "
                "that step, which data.time_step sets."
            )
        if spiked := facts.get("spiked_marks"):
            found.append(
                f"Many events share one value of {', '.join(spiked)}. A density can gain much from "
                "a spike there, so the mark scores may mislead. Make that value a type, or blank."
            )
        if 0 < (n_test := round(self.split.test.length)) < _FEW_TEST_SEQUENCES:
            found.append(f"The intervals rest on only {n_test} test sequences, so are too narrow.")
        return found


def model_unit(sequences: Sequences, convention: str) -> float:
    """Give the unit in which models count time under this convention, on the sequences' axis."""
    return sequences.axis.days_per_unit if convention == "easytpp" else 1.0


def _by_convention(sequences: Sequences, convention: str) -> Sequences:
    require_choice("convention", convention, CONVENTIONS)
    if (unit := model_unit(sequences, convention)) != 1:
        sequences = replace(sequences.counted_in(unit), axis=TimeAxis("days"))
    return sequences.from_first_to_last_event() if convention == "easytpp" else sequences


def _assign(sequences: Sequences, test: bool, rng: np.random.Generator) -> Ints:
    """Give each sequence its place in `SPLITS`."""
    own = sequences.splits
    splits = np.full(len(sequences), _TRAIN) if own is None else own.copy()
    if not test:
        splits[splits == _TEST] = _TRAIN
    lacking = [part for part in (_VALIDATION, _TEST)[: 1 + test] if part not in splits]
    training = rng.permutation(np.flatnonzero(splits == _TRAIN))
    require(
        len(training) > len(lacking),
        f"{sequences.source.name} has {len(training)} sequences to train on, too few to set some "
        f"aside as {' and '.join(SPLITS[part] for part in lacking) or 'well'}. Cut long sequences "
        "into windows, or read a single one as a catalog.",
    )
    size = max(1, round(len(training) / 5))
    for index, part in enumerate(lacking):
        splits[training[index * size : (index + 1) * size]] = part
    return splits


def _checksum(sequences: Sequences) -> str:
    windows = sequences.lengths, sequences.starts, sequences.ends
    events = sequences.times, sequences.types, np.nan_to_num(sequences.marks)
    return checksum(*windows, *events, sequences.type_names)
