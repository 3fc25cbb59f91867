"""Holds the trained network of kernels, and applies it to a catalog's events."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from npp.io import storage
from npp.neural.neural_aftershocks.pretrained import SeenCatalog
from npp.neural.operational.kernels import N_ADJUSTMENTS, Kernels, Shapes, classical_outputs
from npp.neural.perceptrons import network_outputs
from npp.numerics.arrays import Floats
from npp.storable import Storable

SHIPPED = Path(__file__).with_name("weights.npz")


@dataclass(frozen=True, eq=False)
class KernelModel(Storable):
    """This gives each event its kernels.

    Attributes:
        weights: The arrays that `network_outputs` reads, and `bias_shapes` for `Shapes.of`.
        seen: The catalogs on which they were trained.
        adjustments: Those to one catalog, as `Kernels.of` takes them.
    """

    weights: dict[str, Any]
    seen: list[SeenCatalog]
    adjustments: Floats = field(default_factory=lambda: np.zeros(N_ADJUSTMENTS))

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes.of(self.weights["bias_shapes"].astype(float))

    def outputs(self, features: Floats) -> Floats:
        """Run the network. Rounding hides that the last digits vary with the number of rows."""
        return network_outputs(self.weights, features.astype(float))[0].astype(np.float32)

    def kernels(self, features: Floats) -> Kernels:
        """Give the kernels of events that `crowding.describe` has described."""
        outputs = self.outputs(features).astype(float)
        return Kernels.of(outputs, classical_outputs(features), self.adjustments)


@cache
def shipped_kernels() -> KernelModel:
    """Load the network that ships with npp."""
    return storage.load(SHIPPED, KernelModel)
