"""This module chooses which of a task's covariates a network reads."""

from dataclasses import dataclass, replace
from typing import Any

from npp.core.runtime import Runtime
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.data.task import Task, checksum
from npp.neural.covariates.scales import CovariateScales, varies
from npp.neural.model import Network, NeuralModel
from npp.neural.scales import Scales
from npp.neural.training.model import Setup, Trained


@dataclass(kw_only=True)
class CovariateModel(NeuralModel[Setup, Network]):
    """This is the base class of the networks that read a task's covariates.

    A subclass builds its network from `_scales`, and that network has `with_covariates`.

    Attributes:
        covariates: Whether to read the task's covariates, if it has any.
    """

    covariates: bool = True

    def _offered_covariates(self, task: Task) -> list[str]:
        """List the covariates of the task and of its training catalogs, if the option is on."""
        if not self.covariates or not isinstance(task, CatalogTask):
            return []
        catalogs = [task, *task.training_catalogs]
        return list(dict.fromkeys(name for one in catalogs for name in _names_in(one)))

    def _scales(self, task: CatalogTask, window: Window) -> Scales:
        """Estimate the `Scales`, with those of the covariates that the network can learn from."""
        names = [name for name in self._offered_covariates(task) if not _why_unread(name, task)]
        covariates = CovariateScales.of(names, task, window) if names else None
        return replace(Scales.of(task, window), covariates=covariates)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> Trained[Setup]:
        reasons = {name: _why_unread(name, task) for name in self._offered_covariates(task)}
        unread = {name: reason for name, reason in reasons.items() if reason}
        read = [name for name in reasons if name not in unread]
        trained = super()._fit(task, seed, runtime)
        return replace(trained, covariates=read, unread_covariates=unread)

    @property
    def covariate_names(self) -> list[str]:
        return [] if self.fitted is None else list(self.fitted.covariates)

    def identity(self, task: Task) -> str | None:
        key = super().identity(task)
        if key is None or not isinstance(task, CatalogTask) or task.covariates is None:
            return key
        known = task.covariates
        return f"{key} {checksum(known.names, known.edges, known.values)}"

    def params(self) -> dict[str, Any]:
        names = self.covariate_names
        return super().params() | ({"covariates": names} if names else {})

    def warnings(self) -> list[str]:
        return super().warnings() + [
            f"It does not read the covariate {name}, since {reason}."
            for name, reason in self.result.unread_covariates.items()
        ]


def _names_in(task: CatalogTask) -> list[str]:
    return [] if task.covariates is None else task.covariates.names


def _why_unread(name: str, task: CatalogTask) -> str:
    """Say why a network cannot learn from a covariate, or give "" if it can.

    The training period decides, so that a refit has the same inputs.
    """
    for one in (task, *task.training_catalogs):
        if name not in _names_in(one):
            return f"{one.source.name} lacks it"
    return "" if varies(name, task, task.split.train) else "it is constant in the training period"
