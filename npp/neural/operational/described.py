"""Holds a catalog's events with their kernels, and adds to them as the catalog grows."""

from typing import NamedTuple, Self

import numpy as np

from npp.data.space.region import Region
from npp.neural.operational.crowding import Events
from npp.neural.operational.kernels import Kernels
from npp.neural.operational.pretrained import KernelModel
from npp.numerics.arrays import Floats, Ints


class Described(NamedTuple):
    """These are events with all that is known of each when it comes.

    Attributes:
        coordinates: Those of their locations.
        features: As `crowding.describe` gives them.
    """

    events: Events
    coordinates: Floats
    features: Floats
    kernels: Kernels

    @classmethod
    def of(
        cls,
        events: Events,
        region: Region,
        m_cut: float,
        model: KernelModel,
        known: Self | None = None,
    ) -> Self:
        """Describe events. If the first of them are `known` already, only the rest take time."""
        first = len(known.features) if known else 0
        features = model.features(events, m_cut, known.features if known else None)
        coordinates = region.coordinates(events.locations[first:])
        kernels = model.kernels(features[first:])
        if known is not None:
            coordinates = np.vstack([known.coordinates, coordinates])
            kernels = Kernels(*map(np.vstack, zip(known.kernels, kernels, strict=True)))
        return cls(events, coordinates, features, kernels)

    def take(self, rows: Ints | slice) -> Self:
        events, coordinates, features, kernels = self
        return type(self)(events.take(rows), coordinates[rows], features[rows], kernels.take(rows))
