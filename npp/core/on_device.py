"""The options of a model that has a batched path."""

from dataclasses import dataclass

from npp.core.runtime import Runtime
from npp.errors import require_choice
from npp.numerics.devices import Device


@dataclass(kw_only=True)
class OnDevice:
    """For a model to inherit.

    Attributes:
        backend: `numba` is the compiled path for the CPU, and `torch` the batched one.
        device: `cpu`, `gpu`, `cuda`, `cuda:1` or `auto`. Any but the CPU takes the batched path.
    """

    backend: str = "numba"
    device: str = "cpu"

    def check_backend(self) -> None:
        require_choice("backend", self.backend, ("numba", "torch"))

    def batching(self, runtime: Runtime) -> Device | None:
        """None for the compiled path. It is asked only for a fit, so a model opens anywhere."""
        return Device.of(self.backend, self.device, runtime.memory_gb)
