"""This module makes a model of a network of times and magnitudes, to score and to simulate."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
import torch

from npp.core.model import EventModel, Rates, TaskOrData
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import InputError, require
from npp.neural.covariates.hazards import context_at, hazards_at
from npp.neural.covariates.reader import CovariateReader
from npp.neural.intervals import TARGET, Intervals, Rows, blocks_of, take
from npp.neural.network import EventNetwork
from npp.neural.scales import Scales
from npp.neural.simulation import simulate_network
from npp.neural.training.data import Batches, IntervalData, PooledData
from npp.neural.training.model import Periods, Setup, TrainableModel, Trained
from npp.neural.training.threads import single_threaded
from npp.numerics.arrays import Floats, Ints

Network = TypeVar("Network", bound=EventNetwork)


@dataclass(kw_only=True)
class NeuralModel(TrainableModel[Setup, Network], EventModel[Trained[Setup]]):
    """This is the base class of the models whose rate and magnitudes come from an `EventNetwork`.

    `TrainableModel` has the options of training. A subclass whose network is an `EncoderNetwork`
    only has to add `_network`, which builds it.
    """

    def _set_up(self, task: CatalogTask, window: Window, seed: int) -> Any:
        """Estimate the `Scales`. A subclass whose `Setup` is another type overrides this."""
        return Scales.of(task, window)

    def _set_up_within(
        self, runtime: Runtime, task: CatalogTask, window: Window, seed: int
    ) -> Setup:
        return self._set_up(task, window, seed)

    def _data(
        self, task: CatalogTask, network: Network, train: range, validation: range, seed: int
    ) -> IntervalData:
        return network.data(task, train, validation, self.batch_size, seed)

    def _set_up_for(
        self, setup: Setup, made_for: Thresholds, task: CatalogTask, window: Window, seed: int
    ) -> Setup:
        """Adapt a setup to another catalog, so that the same weights serve that one."""
        if not isinstance(setup, Scales):
            raise InputError(f"{type(self).__name__} cannot be carried to another catalog.")
        shift = task.thresholds.cut_edge - made_for.cut_edge
        return replace(setup, magnitude_centre=setup.magnitude_centre + shift)

    def _batches(
        self, task: CatalogTask, setup: Setup, network: Network, periods: Periods, seed: int
    ) -> Batches:
        if not task.training_catalogs:
            return super()._batches(task, setup, network, periods, seed)
        catalogs: list[Any] = []
        for one, window in task.periods_to_train_on(periods.fitted):
            own = self._set_up_for(setup, task.thresholds, one, window, seed)
            with torch.random.fork_rng(devices=[]):
                reader = self._network(one, own)  # which only prepares this catalog's inputs
            catalogs.append(super()._batches(one, own, reader, Periods.of(one, window), seed))
        return PooledData(catalogs, seed)

    def fit(
        self,
        task: TaskOrData | Sequence[Catalog | CatalogTask],
        *,
        seed: int = 0,
        runtime: Runtime | None = None,
    ) -> Self:
        """Fit as any model does, or to a list of catalogs or of their tasks.

        A model that was fitted to such a list can `score` any other catalog.
        """
        if isinstance(task, Sequence):
            kinds = {isinstance(one, Catalog | CatalogTask) for one in task}
            require(kinds == {True}, "A list to fit to must hold catalogs, or tasks of catalogs.")
            last = (
                CatalogTask.of(task[-1], test=False) if isinstance(task[-1], Catalog) else task[-1]
            )
            task = last.at_present(last.split.test_start).learning_from(task[:-1])
        return super().fit(task, seed=seed, runtime=runtime)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> Trained[Setup]:
        trained = super()._fit(task, seed, runtime)
        if not isinstance(task, CatalogTask) or not task.training_catalogs:
            return trained
        catalogs = task.periods_to_train_on(task.split.train)
        return replace(trained, catalogs=[one.source.name for one, _ in catalogs])

    def transfer(self, task: CatalogTask) -> Self:
        """Give a model with the same weights for another catalog, to score and to forecast it.

        Magnitudes count from that task's `m_cut`. The network learns nothing from it. Only the
        experts of `neural_etas` are fitted to its events before the test period.
        """
        fitted, known, moved = self.result, task.until(task.split.test_start), copy.copy(self)
        if self.thresholds is None:
            raise InputError(f"This {type(self).__name__} has not been fitted to a catalog.")
        task.require_like_thresholds(self.thresholds, "the model's own catalog")
        moved._prepare(known)
        setup = self._set_up_for(fitted.setup, self.thresholds, known, self.fit_window(task), 0)
        moved.fitted = replace(fitted, setup=setup)
        return moved

    def score(self, task: TaskOrData, window: Window | None = None) -> pd.DataFrame:
        """Score as any model does. One that was trained on several catalogs is `transfer`red."""
        if not (self.result.catalogs and isinstance(task, Catalog | CatalogTask)):
            return super().score(task, window)
        task = CatalogTask.of(task) if isinstance(task, Catalog) else task
        return super(NeuralModel, self.transfer(task)).score(task, window)

    def _check_enough_to_train(self, task: CatalogTask) -> None:
        for one, _ in task.periods_to_train_on(task.split.train):
            try:
                super()._check_enough_to_train(one)
            except InputError as error:
                raise InputError(f"{one.source.name}: " * (one is not task) + str(error)) from None

    def identity(self, task: Task) -> str | None:
        """Let `neural_space` share the run's fit of its model of times.

        A subclass from another package may hold state that no option shows, so it is not shared.
        """
        if type(self).__module__.startswith("npp.") and isinstance(task, CatalogTask):
            return f"{self!r} {task.split} {task.thresholds}"
        return None

    def _poisson_score(self, task: CatalogTask, fitted: Window, held_out: Window) -> float:
        total, n_held_out = 0.0, 0
        for one, window in task.periods_to_train_on(fitted):
            later = held_out if one is task else Periods.of(one, window).held_out
            rate = one.n_scored(window) / window.length
            total += one.n_scored(later) * np.log(rate) - rate * later.length
            n_held_out += one.n_scored(later)
        return float(total / max(n_held_out, 1))

    @single_threaded()
    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        network, intervals = self.network(task), Intervals.of(task)
        reader = CovariateReader.of(network.covariate_scales, task, times[-1])
        rows, waits = intervals.locate(times)
        cumulative, log_intensity, before = np.empty(len(times)), np.empty(len(times)), 0.0
        lengths = np.append(intervals.waits, 0.0)
        for block, context, queries in _by_block(network, task, rows):
            opened = intervals.starts[block]
            whole = hazards_at(network, reader, context, opened, lengths[block])[0]
            at_starts = np.cumsum(np.append(before, whole[:, TARGET].numpy()))
            before = at_starts[-1]
            for some in queries:
                local = rows[some] - block.start
                mine = take(context, torch.tensor(local))
                part, rate = hazards_at(network, reader, mine, opened[local], waits[some])
                # An interval's end is the next one's start, or rounding could give a negative rise.
                is_end = waits[some] == lengths[rows[some]]
                cumulative[some] = at_starts[local + is_end] + part[:, TARGET].numpy() * ~is_end
                log_intensity[some] = rate[:, TARGET].log().numpy()
        return Rates(log_intensity, np.diff(cumulative))

    @single_threaded()
    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        network, hazards = self.network(task), np.empty(magnitudes.shape)
        reader = CovariateReader.of(network.covariate_scales, task, times[-1])
        intervals = Intervals.of(task)
        rows, waits = intervals.locate(times)
        excess = torch.tensor(magnitudes - task.thresholds.target_edge)
        for block, context, queries in _by_block(network, task, rows):
            for some in queries:
                mine = take(context, torch.tensor(rows[some] - block.start))
                mine = context_at(network, reader, mine, intervals.starts[rows[some]], waits[some])
                values = network.magnitude_hazard(
                    mine, torch.tensor(waits[some]), TARGET, excess[some]
                )
                hazards[some] = values.numpy()
        return hazards

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        return simulate_network(self.network(task, torch.float32), task, plan, rng)


def _by_block(
    network: EventNetwork, task: CatalogTask, rows: Ints
) -> Iterator[tuple[range, Rows, list[slice]]]:
    """Yield each block of intervals that sorted `rows` span, its contexts, and slices of `rows`."""
    blocks = blocks_of(range(rows[0], rows[-1] + 1))
    for block, context in zip(blocks, network.contexts(task, blocks), strict=True):
        first, last = np.searchsorted(rows, [block.start, block.stop])
        yield (
            block,
            context,
            [slice(some.start, some.stop) for some in blocks_of(range(first, last))],
        )
