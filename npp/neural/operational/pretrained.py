"""Holds the trained network of kernels, and applies it to a catalog's events."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from npp.data.space.region import Region
from npp.io import storage
from npp.neural.neural_aftershocks.pretrained import SeenCatalog
from npp.neural.operational.crowding import Events, describe
from npp.neural.operational.kernels import N_ADJUSTMENTS, Kernels, Shapes, classical_outputs
from npp.neural.perceptrons import network_outputs
from npp.numerics.arrays import Floats
from npp.storable import Storable

SHIPPED = Path(__file__).with_name("weights.npz")
_SMALLEST_REGION_KM = 25.0


@dataclass(frozen=True, eq=False)
class KernelModel(Storable):
    """This gives each event its kernels.

    Attributes:
        weights: The arrays that `network_outputs` reads, and `bias_shapes` for `Shapes.of`.
        seen: The catalogs on which they were trained.
        adjustments: Those to one catalog, as `Kernels.of` takes them.
        unit: The km that count as one for the network. It is 1 except in a very small region.
    """

    weights: dict[str, Any]
    seen: list[SeenCatalog]
    adjustments: Floats = field(default_factory=lambda: np.zeros(N_ADJUSTMENTS))
    unit: float = 1.0

    def in_region(self, region: Region) -> Self:
        """Shrink all lengths in a region that is smaller than any in training, as a mine is."""
        return replace(self, unit=min(1.0, region.area**0.5 / _SMALLEST_REGION_KM))

    def features(self, events: Events, m_cut: float, known: Floats | None = None) -> Floats:
        """Describe events, as `crowding.describe` does."""
        return describe(events._replace(locations=events.locations / self.unit), m_cut, known)

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes.of(self.weights["bias_shapes"].astype(float))

    def outputs(self, features: Floats) -> Floats:
        """Run the network. Rounding hides that the last digits vary with the number of rows."""
        return network_outputs(self.weights, features.astype(float))[0].astype(np.float32)

    def kernels(self, features: Floats) -> Kernels:
        """Give the kernels of events that have these `features`."""
        outputs = self.outputs(features).astype(float)
        found = Kernels.of(outputs, classical_outputs(features), self.adjustments)
        return found._replace(log_squares=found.log_squares + 2 * np.log(self.unit))


@cache
def shipped_kernels() -> KernelModel:
    """Load the network that ships with npp."""
    return storage.load(SHIPPED, KernelModel)
