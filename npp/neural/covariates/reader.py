"""This module reads a task's covariates for a network, in training, scoring and simulation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from npp.data.catalog_task import CatalogTask
from npp.neural.covariates.pieces import Pieces, count_off
from npp.neural.covariates.scales import CovariateScales
from npp.neural.decoders.base import CLIP
from npp.numerics.arrays import Floats, Ints
from npp.numerics.lags import LaggedSeries

# Each piece is longer than the last by this share, so that even a long silence has few of them.
_GROWTH, _MOST_READINGS = 1 / 8, 200


@dataclass(frozen=True, eq=False)
class CovariateReader:
    """This gives the inputs of one task's covariates, and says when a network reads them.

    Attributes:
        series: The covariates at each of the lags.
        readings: The days after an event at which they are read, from 0. Piece k of an interval
            lasts from `readings[k]` to `readings[k + 1]`, and the last entry is infinite.
    """

    scales: CovariateScales
    series: LaggedSeries
    readings: Floats

    @classmethod
    def of(cls, scales: CovariateScales | None, task: CatalogTask, until: float) -> Self | None:
        """Prepare to read covariates up to a time, or give None for a network that reads none."""
        if scales is None:
            return None
        covariates = task.covariates_for(scales.names, until)
        series = LaggedSeries.of(covariates.edges[:-1], covariates.values, np.array(scales.lags))
        readings = scales.step * ((1 + _GROWTH) ** np.arange(_MOST_READINGS) - 1) / _GROWTH
        return cls(scales, series, np.append(readings, np.inf))

    def piece_at(self, waits: Floats) -> Ints:
        """Give the number of the piece that each waiting time falls in or ends."""
        return np.maximum(np.searchsorted(self.readings, waits) - 1, 0)

    def inputs(self, opened: Floats, piece: Ints) -> Tensor:
        """Give the inputs in a piece of each interval that opened at these times, [rows, any]."""
        scales, lagged = self.scales, self.series.at(opened + self.readings[piece])
        units, centres, spreads = np.array([scales.units, scales.centres, scales.spreads])[
            ..., None
        ]
        standard = (np.arcsinh(lagged / units) - centres) / spreads
        return torch.from_numpy(standard.clip(-CLIP, CLIP)).flatten(1)

    def pieces(self, opened: Floats, waits: Floats) -> Pieces:
        """Cut the first `waits` days of the intervals that opened at these times into pieces."""
        counts = torch.from_numpy(self.piece_at(waits) + 1)
        interval, piece = (values.numpy() for values in count_off(counts))
        start, end = self.readings[piece], np.minimum(self.readings[piece + 1], waits[interval])
        inputs = self.inputs(opened[interval], piece)
        return Pieces(*map(torch.as_tensor, (interval, start, end, inputs)))
