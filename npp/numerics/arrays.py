"""Names the array types that appear in signatures, and holds small operations on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def joined_ranges(starts: Ints, lengths: Ints) -> Ints:
    """Join the ranges that begin at `starts` and have these lengths, one after the other."""
    return np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)


def n_in_common(one: Sequence[Floats], other: Sequence[Floats]) -> int:
    """Count the first rows that are the same in two tables, given as columns. NaN equals NaN."""
    n = min(len(one[0]), len(other[0]))
    mine, theirs = (np.column_stack([column[:n] for column in table]) for table in (one, other))
    differs = (mine != theirs) & ~(np.isnan(mine) & np.isnan(theirs))
    return int(np.append(differs.any(axis=1), True).argmax())
