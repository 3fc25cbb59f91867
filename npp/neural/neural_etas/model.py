"""`neural_etas`: ETAS with bounded corrections that are learned from the whole history."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, cast

import numpy as np
import torch

from npp.core.model import EventModel
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.errors import require, require_choice, require_positive
from npp.neural.intervals import Intervals
from npp.neural.model import NeuralModel
from npp.neural.network import take
from npp.neural.neural_etas.features import INPUTS
from npp.neural.neural_etas.network import Anchor, AnchoredNetwork
from npp.neural.neural_etas.simulation import simulate_anchored
from npp.neural.scales import Scales
from npp.neural.training.data import RowData
from npp.numerics.threads import threaded_map
from npp.process.experts import Expert, Triggering

_N_KNOTS, _BATCH = 18, 2048
# `weight_decay` holds for this many events, and grows no further below the second number.
_REFERENCE_EVENTS, _FEWEST_EVENTS = 100_000, 250


@dataclass(kw_only=True)
class NeuralETAS(NeuralModel[Anchor, AnchoredNetwork]):
    """Starts as the best mixture of its experts, with Gutenberg-Richter magnitudes.

    Attributes:
        experts: Models with a `triggering` method, such as `baselines.ETAS`. Copies of them are
            fitted to the same period as the network.
        inputs: The groups of features that the network reads.
        members: The size of the ensemble, each with two hidden layers of `width`.
        dropout: The share of the inputs that a member does not see in a training step.
        bound: The largest size of a correction's logarithm.
        fallback: The chance, at each event, that the corrections stop applying; see
            `npp.neural.neural_etas.fallback`. 0 always trusts them.
        ceiling: Whether corrections are held to what cannot feed on itself; see
            `npp.neural.neural_etas.ceiling`. Without it, simulations may run away.
    """

    # A validation period may hold only a few dozen targets, too few to stop by.
    stop_on_small: ClassVar[bool] = True
    enough_events: ClassVar[int] = 500

    experts: list[EventModel]
    inputs: list[str] = field(default_factory=lambda: list(INPUTS))
    members: int = 4
    width: int = 48
    dropout: float = 0.3
    bound: float = 3.0
    fallback: float = 0.0001
    ceiling: bool = True
    learning_rate: float = 0.004
    weight_decay: float = 2.5
    averaging: float = 3.0
    patience: int = 5
    min_gain: float = 0.0006
    small_weight: float = 0.3
    refit: bool | None = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.experts and all(isinstance(expert, Expert) for expert in self.experts),
            "experts must be one or more ETAS models.",
        )
        for name in self.inputs:
            require_choice("An input", name, INPUTS)
        require_positive(members=self.members, width=self.width, bound=self.bound)
        for name, share in (("dropout", self.dropout), ("fallback", self.fallback)):
            require(0 <= share < 1, f"{name} must lie in [0, 1), not at {share}.")

    def _weight_decay(self, n_events: int) -> float:
        """Fewer events are kept closer to the experts."""
        return self.weight_decay * (_REFERENCE_EVENTS / max(n_events, _FEWEST_EVENTS)) ** 0.5

    def _set_up(self, task: CatalogTask, window: Window, seed: int) -> Anchor:
        return self._set_up_within(Runtime(), task, window, seed)

    def _experts(self, runtime: Runtime, task: CatalogTask, seed: int) -> list[Triggering]:
        """Fitted side by side, each once."""
        distinct = {e.identity(task) or id(e): copy.deepcopy(e) for e in self.experts}.values()
        quiet = Runtime(shared_fits=runtime.shared_fits)
        fitted = threaded_map(lambda expert: expert.fit(task, seed=seed, runtime=quiet), distinct)
        return [cast(Expert, expert).triggering(task) for expert in fitted]

    def _set_up_within(
        self, runtime: Runtime, task: CatalogTask, window: Window, seed: int
    ) -> Anchor:
        same_period = replace(task, split=replace(task.split, use_val=window != task.split.train))
        rates = self._experts(runtime, same_period, seed)
        scales = Scales.of(task, window)
        waits = Intervals.of(task).waits[window.rows(task.catalog.times)]
        longest = max(float(np.quantile(waits, 0.999)), 100 * scales.wait_floor)
        knots = [0.0, *np.geomspace(scales.wait_floor / 2, longest, _N_KNOTS - 1).tolist()]
        return Anchor(list(dict.fromkeys(rates)), knots, scales, self.ceiling)

    def _network(self, task: CatalogTask, setup: Anchor) -> AnchoredNetwork:
        return AnchoredNetwork(
            task.thresholds,
            setup,
            self.inputs,
            self.members,
            self.width,
            self.dropout,
            self.bound,
            self.fallback,
        )

    def _data(
        self,
        task: CatalogTask,
        network: AnchoredNetwork,
        train: range,
        validation: range,
        seed: int,
    ) -> RowData:
        with torch.no_grad():
            examples = network.examples(task)
            network.start_from(take(examples, slice(train.start, train.stop)))
        return RowData(examples, train, validation, self.batch_size or _BATCH, 1, seed)

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        return simulate_anchored(self.network(task, torch.float32), task, plan, rng)

    def warnings(self) -> list[str]:
        if self.result.setup.has_ceiling:
            return super().warnings()
        runaway = "It was fitted without the ceiling, so its forecasts may run away; fit it again."
        return [*super().warnings(), runaway]

    def params(self) -> dict[str, Any]:
        shares = np.exp(self.result.weights["start"][0])
        return super().params() | {
            "starting_mixture": (shares / shares.sum()).astype(float).round(3).tolist(),
            "experts": {str(i): vars(expert) for i, expert in enumerate(self.result.setup.experts)},
        }
