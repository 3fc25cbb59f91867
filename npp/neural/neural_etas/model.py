"""This module holds the options of `neural_etas`, and fits its experts before its network."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import torch

from npp.core.model import EventModel
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.data.split import Window
from npp.errors import InputError, require, require_choice, require_positive
from npp.neural.covariates.model import CovariateModel
from npp.neural.intervals import Intervals
from npp.neural.neural_etas.features import INPUTS
from npp.neural.neural_etas.network import Examples, NeuralETASNetwork, NeuralETASSetup
from npp.neural.neural_etas.simulation import simulate_by_thinning
from npp.neural.scales import Scales
from npp.neural.training.data import Batches, IntervalData, PieceData, PooledData, RowData
from npp.neural.training.model import Periods
from npp.numerics.threads import threaded_map
from npp.process.experts import Expert, ExpertRate

_N_KNOTS, _BATCH = 18, 2048
# The option `weight_decay` is the value at the first of these numbers of training events. With
# fewer events the decay is stronger, down to the second number.
_REFERENCE_EVENTS, _FEWEST_EVENTS = 100_000, 250
_EXPERTS_NEEDED = "experts must be one or more ETAS models."


def _require_expert(model: EventModel) -> Expert:
    """Refuse a model that cannot serve as an expert."""
    if not isinstance(model, Expert):
        raise InputError(_EXPERTS_NEEDED)
    return model


def _in_catalog(setup: NeuralETASSetup, task: CatalogTask, window: Window) -> NeuralETASSetup:
    """Give a shared network this catalog's own mean rate and b-values, as its experts have them."""
    own = Scales.of(replace(task, training_catalogs=[]), window)
    scales = replace(setup.scales, rate=own.rate, target_share=own.target_share, betas=own.betas)
    return replace(setup, scales=scales)


@dataclass(kw_only=True)
class NeuralETAS(CovariateModel[NeuralETASSetup, NeuralETASNetwork]):
    """This model mixes fitted ETAS models, and multiplies their rate by a learned correction.

    **The rate.** Let τ be the time since the last event, in days, and h a fixed set of features of
    the history up to that event. Until the next event, the rate of target events per day is

        λ(τ | h) = g(τ | h) · Σ_e w_e(h) · λ_e(τ).

    - λ_e is the rate of *expert* e, an ETAS model that is fitted first and then held fixed. It sums
      Omori's law over all earlier events, so the model never forgets a mainshock.
    - The weights w_e are positive and sum to 1. The network sets them anew after every event.
    - The *correction* g lies within e^±`bound`, and is linear in τ between 18 knots. The network
      sets its values at the knots after every event. The integral of λ therefore has a closed form.

    Before training, g = 1 and w is close to the experts' best constant mixture. The untrained model
    is a candidate in early stopping, so a catalog with nothing to teach leaves it at that mixture.

    **Magnitudes** start as Gutenberg-Richter. The network learns a b-value and a detection roll-off
    that depend on h and τ (`npp.neural.decoders.magnitudes.roll_off_hazard`).

    **Small events**, between `m_cut` and `m_target`, are never scored, but they trigger, so a
    simulation must draw them. They have a second rate of the same form and a second magnitude law.
    Their weights w sum to a fitted constant, about the number of small events per target.

    **Covariates** of the task join h, unless `covariates` is off. The network then also sets w and
    g anew at each reading of them between events (`npp.neural.covariates`).

    **The ensemble.** Several small networks are trained side by side, each by its own likelihood.
    The model's rate is the mean of their rates.

    **Two guards** act in scoring and in simulation alike, and not in training or early stopping:

    1. The *ceiling* scales a member's rate down where its correction is so large that a simulated
       sequence could become supercritical (`npp.neural.neural_etas.ceiling`).
    2. The *fallback* then gives the final rate (1 − π)·λ + π·λ_ETAS. Here λ_ETAS is a constant
       mixture of uncorrected experts, and π is the probability, given the earlier events, that
       events now follow it and not the network (`npp.neural.neural_etas.fallback`).

    **Fitting** first fits the experts to the training period, and then trains the network by
    maximum likelihood, with early stopping on the validation period. With `refit`, the experts are
    fitted again to both periods, and the network trains on from its best weights.

    Attributes:
        experts: The ETAS models, such as `baselines.ETAS`. Copies of them are fitted to the same
            period as the network. The ceiling is measured against the first.
        inputs: The groups of features in h, which `npp.neural.neural_etas.features` lists.
        members: The number of networks in the ensemble.
        width: The number of units in each of a member's two hidden layers.
        dropout: The share of the features that a member does not see in a training step.
        bound: The largest absolute value of log g.
        fallback: The prior probability, at each event, that events stop following the network and
            follow ETAS. With 0 there is no fallback.
        ceiling: Whether the ceiling applies. Without it, simulations may run away. A fitted model
            keeps the choice that it was fitted with.
    """

    # A validation period may hold only a few dozen targets, which is too few for early stopping.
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
        require(self.experts, _EXPERTS_NEEDED)
        for expert in self.experts:
            _require_expert(expert)
        for name in self.inputs:
            require_choice("An input", name, INPUTS)
        require_positive(members=self.members, width=self.width, bound=self.bound)
        for name, share in (("dropout", self.dropout), ("fallback", self.fallback)):
            require(0 <= share < 1, f"{name} must lie in [0, 1), not at {share}.")

    def _weight_decay(self, n_events: int) -> float:
        """Strengthen the decay as 1/√(events), which keeps a small catalog near the experts."""
        return self.weight_decay * (_REFERENCE_EVENTS / max(n_events, _FEWEST_EVENTS)) ** 0.5

    def _experts(
        self, runtime: Runtime, task: CatalogTask, window: Window, seed: int
    ) -> list[ExpertRate]:
        """Fit copies of the experts to the window in parallel, and equal experts only once."""
        task = replace(task, split=replace(task.split, use_val=window != task.split.train))
        distinct = {e.identity(task) or id(e): copy.deepcopy(e) for e in self.experts}.values()
        quiet = Runtime(shared_fits=runtime.shared_fits)
        fitted = threaded_map(lambda expert: expert.fit(task, seed=seed, runtime=quiet), distinct)
        return [_require_expert(expert).triggering(task) for expert in fitted]

    def _set_up_within(
        self, runtime: Runtime, task: CatalogTask, window: Window, seed: int
    ) -> NeuralETASSetup:
        """Fit the experts to the window, and space the knots over its waiting times."""
        rates, scales = self._experts(runtime, task, window, seed), self._scales(task, window)
        periods = task.periods_to_train_on(window)
        waits = np.concatenate([Intervals.of(t).waits[w.rows(t.catalog.times)] for t, w in periods])
        longest = max(float(np.quantile(waits, 0.999)), 100 * scales.wait_floor)
        knots = [0.0, *np.geomspace(scales.wait_floor / 2, longest, _N_KNOTS - 1).tolist()]
        if not task.training_catalogs:
            return NeuralETASSetup(list(dict.fromkeys(rates)), knots, scales, self.ceiling)
        return _in_catalog(NeuralETASSetup(rates, knots, scales, self.ceiling), task, window)

    def _set_up_for(
        self,
        setup: NeuralETASSetup,
        made_for: Thresholds,
        task: CatalogTask,
        window: Window,
        seed: int,
    ) -> NeuralETASSetup:
        """Fit the experts to the other catalog. The network then corrects those."""
        rates = self._experts(Runtime(), task, window, seed)
        rates = rates if len(rates) == len(setup.experts) else list(dict.fromkeys(rates))
        require(
            len(rates) == len(setup.experts),
            "Two experts had the same fit, so the network knows fewer than this catalog has.",
        )
        return _in_catalog(replace(setup, experts=rates), task, window)

    def _batches(
        self,
        task: CatalogTask,
        setup: NeuralETASSetup,
        network: NeuralETASNetwork,
        periods: Periods,
        seed: int,
    ) -> Batches:
        """Prepare the batches, and let the network start from their training examples."""
        data = super()._batches(task, setup, network, periods, seed)
        catalogs: list[Any] = data.catalogs if isinstance(data, PooledData) else [data]
        parts = [one.batch(np.array(one.train_rows), 1, one.train_rows) for one in catalogs]
        joined = (
            parts[0] if len(parts) == 1 else Examples(*map(torch.cat, zip(*parts, strict=True)))
        )
        with torch.no_grad():
            network.start_from(joined)
        return data

    def _network(self, task: CatalogTask, setup: NeuralETASSetup) -> NeuralETASNetwork:
        return NeuralETASNetwork(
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
        network: NeuralETASNetwork,
        train: range,
        validation: range,
        seed: int,
    ) -> IntervalData:
        with torch.no_grad():
            examples = network.examples(task)
        size = self.batch_size or _BATCH
        if network.covariate_scales is None:
            return RowData(examples, train, validation, size, 1, seed)
        return PieceData(examples, train, validation, size, seed)

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        return simulate_by_thinning(self.network(task, torch.float32), task, plan, rng)

    def warnings(self) -> list[str]:
        if self.result.setup.has_ceiling:
            return super().warnings()
        runaway = "It has no ceiling, so its forecasts may run away. Fit it with ceiling=true."
        return [*super().warnings(), runaway]

    def params(self) -> dict[str, Any]:
        shares = np.exp(self.result.weights["start"][0])
        return super().params() | {
            "starting_mixture": (shares / shares.sum()).astype(float).round(3).tolist(),
            "experts": {str(i): vars(expert) for i, expert in enumerate(self.result.setup.experts)},
        }
