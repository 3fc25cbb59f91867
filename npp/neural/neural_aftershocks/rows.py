"""Selects and joins the rows of dataclasses that are tables."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from npp.numerics.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """A subclass's fields are arrays, which all have the same rows along their first axis."""

    def take(self, rows: Ints | Bools) -> Self:
        """Keep these rows."""
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    def with_rows(self, rows: Bools, others: Self) -> Self:
        """Replace the rows that are marked by those of `others`."""
        columns = {each.name: getattr(self, each.name).copy() for each in fields(self)}
        for name, values in columns.items():
            values[rows] = getattr(others, name)
        return type(self)(**columns)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Give one table with the rows of all these."""
        names = [each.name for each in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))
