"""Draws the next states of many Markov chains at once."""

import numpy as np

from npp.numerics.arrays import Floats, Ints


def draw_transitions(chances: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
    """Draw a column from each of these rows, by one search through all rows joined end to end."""
    n_rows, n_columns = chances.shape
    joined = (chances.cumsum(axis=1).clip(max=1) + np.arange(n_rows)[:, None]).ravel()
    found = np.searchsorted(joined, rows + rng.random(len(rows))) - rows * n_columns
    return found.clip(0, n_columns - 1)
