"""An ETAS rate as plain numbers: how a classical model hands itself to a neural one."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from npp.data.catalog_task import CatalogTask
from npp.storage import Storable


@dataclass(frozen=True)
class Triggering(Storable):
    """The rate of target events λ = μ + Σ K·exp(α(m_i − m_min))·(t − t_i + c)^−p over m_i ≥ m_min.

    Attributes:
        blind_time: If above 0, the recorded rate is (1 − exp(−λ·blind_time))/blind_time.
    """

    mu: float
    K: float
    alpha: float
    c: float
    p: float
    m_min: float
    blind_time: float = 0.0


@runtime_checkable
class Expert(Protocol):
    """What a model must add to serve as an expert of `npp.NeuralETAS`."""

    def triggering(self, task: CatalogTask) -> Triggering:
        """The fitted rate of target events."""
