"""Holds a trained network, with a record of what it has seen."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from npp.data.catalog_task import CatalogTask
from npp.neural.neural_aftershocks.productivity import Productivity
from npp.storable import Storable


class Recipe(NamedTuple):
    """These are the options of training, which `NeuralAftershocks` explains."""

    epochs: int | None
    learning_rate: float
    weight_decay: float
    dropout: float
    members: int
    width: int


@dataclass(frozen=True)
class SeenCatalog(Storable):
    """This is a catalog on which a network was trained.

    Attributes:
        sha256: The checksum of its file, if it had one.
        start, end: The period that was used, in days.
        dated: Whether those count from 1970.
    """

    name: str
    sha256: str | None
    m_cut: float
    n_events: int
    start: float
    end: float
    dated: bool

    @classmethod
    def of(cls, task: CatalogTask) -> Self:
        period, source = task.split.fitting, task.source
        n_events, m_cut = period.count(task.catalog.times), task.thresholds.m_cut
        return cls(source.name, source.sha256, m_cut, n_events, *period, task.axis.dated)

    def may_hold(self, task: CatalogTask, time: float) -> bool:
        """Tell whether it may hold events of the task from this time on.

        Any dated catalog may, since catalogs overlap. One without dates must be the same file.
        """
        is_same = task.source.name == self.name or task.source.sha256 == (self.sha256 or "")
        return time < self.end and task.axis.dated == self.dated and (self.dated or is_same)


@dataclass(frozen=True, eq=False)
class Pretrained(Storable):
    """This is all that training leaves.

    Attributes:
        weights: The arrays that `perceptrons.network_outputs` reads.
        world: The map of how productive the training catalogs' sequences were.
        seen: Those catalogs, and any from which the weights had learned before.
        epochs, n_steps: The length of the last training, and the observed steps that it drew from.
    """

    weights: dict[str, Any]
    world: Productivity
    seen: list[SeenCatalog]
    epochs: int
    n_steps: int
