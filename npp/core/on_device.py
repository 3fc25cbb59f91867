"""Holds the options of a model that can also be fitted in batches by torch."""

from dataclasses import dataclass

from npp.core.runtime import Runtime
from npp.errors import require_choice
from npp.numerics.devices import Device


@dataclass(kw_only=True)
class OnDevice:
    """A model inherits these options if it can also be fitted by torch, on any device.

    Attributes:
        backend: `numba` is the compiled path for the CPU, and `torch` the batched one.
        device: `cpu`, `gpu`, `cuda`, `cuda:1` or `auto`. Any but the CPU takes the batched path.
    """

    backend: str = "numba"
    device: str = "cpu"

    def check_backend(self) -> None:
        """Raise an `InputError` unless `backend` is one of its two choices."""
        require_choice("backend", self.backend, ("numba", "torch"))

    def batching(self, runtime: Runtime) -> Device | None:
        """Find the device for the batched path, or give None for the compiled one.

        Only a fit asks for it, so a stored model opens on any machine.
        """
        return Device.of(self.backend, self.device, runtime.memory_gb)
