"""This module evaluates a network whose context changes at each reading of the covariates.

Without a reader, the context of an interval holds throughout it.
"""

import numpy as np
import torch
from torch import Tensor

from npp.neural.covariates.pieces import Pieces
from npp.neural.covariates.reader import CovariateReader
from npp.neural.intervals import BLOCK, Rows, take
from npp.neural.network import EventNetwork
from npp.numerics.arrays import Floats


def hazards_over(
    network: EventNetwork, context: Rows, pieces: Pieces
) -> tuple[Rows, Tensor, Tensor]:
    """Give each interval's last context, its cumulative hazard over all pieces, and its last rate.

    `context` has a row for each interval, as `EventNetwork.contexts` gives it.
    """
    by_piece = network.with_covariates(take(context, pieces.interval), pieces.inputs)
    later, last = (torch.nonzero(rows)[:, 0] for rows in (~pieces.is_first, pieces.is_last))
    # A piece adds the cumulative hazard at its end, less that at its start, which at first is 0.
    n_pieces = len(pieces.end)
    rows = torch.cat([torch.arange(n_pieces, device=later.device), later])
    at, rate = network.hazards(take(by_piece, rows), torch.cat([pieces.end, pieces.start[later]]))
    rises = at[:n_pieces].index_add(0, later, -at[n_pieces:])
    cumulative = rises.new_zeros(len(last), rises.shape[1]).index_add(0, pieces.interval, rises)
    return take(by_piece, last), cumulative, take(rate, last)


def hazards_at(
    network: EventNetwork,
    reader: CovariateReader | None,
    context: Rows,
    opened: Floats,
    waits: Floats,
) -> tuple[Tensor, Tensor]:
    """Compute `EventNetwork.hazards` at `waits` days into intervals that opened at these times."""
    if reader is None:
        return network.hazards(context, torch.tensor(waits))
    # A long wait has many pieces, so the rows go in groups that hold about a block of them.
    groups = np.cumsum(reader.piece_at(waits) + 1) // BLOCK
    found = []
    for rows in np.split(np.arange(len(waits)), np.flatnonzero(np.diff(groups)) + 1):
        pieces = reader.pieces(opened[rows], waits[rows])
        found.append(hazards_over(network, take(context, torch.from_numpy(rows)), pieces))
    _, cumulative, rate = zip(*found, strict=True)
    return torch.cat(cumulative), torch.cat(rate)


def context_at(
    network: EventNetwork,
    reader: CovariateReader | None,
    context: Rows,
    opened: Floats,
    waits: Floats,
) -> Rows:
    """Give the contexts that hold at `waits` days into intervals that opened at these times."""
    if reader is None:
        return context
    return network.with_covariates(context, reader.inputs(opened, reader.piece_at(waits)))
