"""Holds what a model of sequences takes from its training data: the types, and scales of marks."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from npp.data.sequence_rounding import Rounding
from npp.data.sequences import Sequences
from npp.errors import require
from npp.numerics.arrays import Floats
from npp.storable import Storable


@dataclass(frozen=True)
class MarkScale(Storable):
    """This standardises a mark x as z = (asinh(x/knee) − centre)/spread.

    That is linear well below the knee and logarithmic well above it, so amounts and sizes with a
    long tail become roughly normal, and yet no value is impossible.
    """

    knee: float
    centre: float
    spread: float

    @classmethod
    def fit(cls, values: Floats) -> Self:
        """Choose the knee under which a normal z gives the values their highest likelihood."""
        values = values[~np.isnan(values)]
        sizes = np.abs(values[values != 0])
        if len(values) == 0 or np.ptp(values) == 0:
            return cls(1.0, float(np.arcsinh(values[:1]).sum()), 1.0)
        knees = [*np.quantile(sizes, [0.01, 0.1, 0.5, 0.9]).tolist(), 100 * float(sizes.max())]
        bent = [np.arcsinh(values / knee) for knee in knees]
        scales = [cls(k, float(x.mean()), float(x.std())) for k, x in zip(knees, bent, strict=True)]
        return max(scales, key=lambda scale: scale.log_slope(values).mean())

    def standardise(self, values: Floats) -> Floats:
        return (np.arcsinh(values / self.knee) - self.centre) / self.spread

    def restore(self, standard: Floats) -> Floats:
        return self.knee * np.sinh(standard * self.spread + self.centre)

    def log_slope(self, values: Floats) -> Floats:
        """Compute log dz/dx, which turns a log-density of z into one of x."""
        return -np.log(np.hypot(values, self.knee) * self.spread)


@dataclass(frozen=True)
class Schema(Storable):
    """A schema lists the types and the marks that a model knows, and codes sequences by them.

    Attributes:
        types: The names of the types that occur in training.
        marks: The scale of each mark, by its name.
        n_events: The number of training events.
        wait_grid: The waits on which predictions are made, up to the longest in training.
        convention: The convention by which they were scored.
        rounding: The steps within which their times and marks were spread.
    """

    types: list[str]
    marks: dict[str, MarkScale]
    n_events: int
    wait_grid: list[float]
    convention: str = "window"
    rounding: Rounding | None = None

    @classmethod
    def of(
        cls, training: Sequences, convention: str = "window", rounding: Rounding | None = None
    ) -> Self:
        types = [training.type_names[code] for code in np.unique(training.types)]
        scales = map(MarkScale.fit, training.marks.T)
        marks = dict(zip(training.mark_names, scales, strict=True))
        waits = training.event_waits[training.is_scored]
        usual = np.quantile(waits, special.expit(np.linspace(-5, 5, 21)))
        grid = np.union1d(usual, np.geomspace(usual[0], waits.max(), 12)).tolist()
        return cls(types, marks, len(training.times), grid, convention, rounding)

    def encode(self, sequences: Sequences) -> Sequences:
        """Give the sequences as a model sees them.

        The marks are standardised, and the types are indices into `types`. Every other type gets
        the index after those.
        """
        require(
            set(self.marks) <= set(sequences.mark_names),
            f"The model was fitted with the marks {list(self.marks)}, but {sequences.source.name} "
            f"has {sequences.mark_names}.",
        )
        places = {name: code for code, name in enumerate(self.types)}
        codes = np.array([places.get(name, len(places)) for name in sequences.type_names])
        require(
            (codes < len(places)).any(),
            f"The model was fitted with the types {self.types[:10]}, but {sequences.source.name} "
            f"has {sequences.type_names[:10]}.",
        )
        marks = self.marks_of(sequences)
        for column, scale in enumerate(self.marks.values()):
            marks[:, column] = scale.standardise(marks[:, column])
        names: dict[str, Any] = {"type_names": self.types, "mark_names": list(self.marks)}
        return replace(sequences, types=codes[sequences.types], marks=marks, **names)

    def log_slopes(self, sequences: Sequences) -> Floats:
        """Sum `MarkScale.log_slope` over the marks that each event has."""
        columns = zip(self.marks.values(), self.marks_of(sequences).T, strict=True)
        slopes = (np.nan_to_num(scale.log_slope(values)) for scale, values in columns)
        return sum(slopes, np.zeros(len(sequences.times)))

    def restore(self, standard: Floats) -> Floats:
        """Turn standardised marks [events, marks] back into the data's units."""
        marks = standard.copy()
        for column, scale in enumerate(self.marks.values()):
            marks[:, column] = scale.restore(standard[:, column])
        return marks

    def marks_of(self, sequences: Sequences) -> Floats:
        """Pick the marks that the model knows, in its order."""
        return sequences.marks[:, [sequences.mark_names.index(name) for name in self.marks]]

    def unseen_probability(self, n_unseen_types: int) -> float:
        """Give the chance of each type that is new to the model, as if seen half a time."""
        return 0.5 / (self.n_events + 0.5 * n_unseen_types)
