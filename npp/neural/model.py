"""This module makes a model of a network of times and magnitudes, to score and to simulate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch

from npp.core.model import EventModel, Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.data.task import Task
from npp.neural.intervals import TARGET, Intervals, Rows, blocks_of, take
from npp.neural.network import EventNetwork
from npp.neural.scales import Scales
from npp.neural.simulation import simulate_network
from npp.neural.training.data import IntervalData
from npp.neural.training.model import Setup, TrainableModel, Trained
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

    def identity(self, task: Task) -> str | None:
        """Let `neural_space` share the run's fit of its model of times.

        A subclass from another package may hold state that no option shows, so it is not shared.
        """
        if type(self).__module__.startswith("npp.") and isinstance(task, CatalogTask):
            return f"{self!r} {task.split} {task.thresholds}"
        return None

    def _poisson_score(self, task: CatalogTask, fitted: Window, held_out: Window) -> float:
        rate = task.n_scored(fitted) / fitted.length
        return float(np.log(rate) - rate * held_out.length / max(task.n_scored(held_out), 1))

    @single_threaded()
    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        network, intervals = self.network(task), Intervals.of(task)
        rows, waits = intervals.locate(times)
        cumulative, log_intensity, before = np.empty(len(times)), np.empty(len(times)), 0.0
        lengths = torch.tensor(np.append(intervals.waits, 0.0))
        for block, context, queries in _by_block(network, task, rows):
            whole = network.hazards(context, lengths[block.start : block.stop])[0][
                :, TARGET
            ].numpy()
            at_starts = before + np.append(0.0, np.cumsum(whole))
            before = at_starts[-1]
            for some in queries:
                local = rows[some] - block.start
                part, rate = network.hazards(
                    take(context, torch.tensor(local)), torch.tensor(waits[some])
                )
                cumulative[some] = at_starts[local] + part[:, TARGET].numpy()
                log_intensity[some] = rate[:, TARGET].log().numpy()
        return Rates(log_intensity, np.diff(cumulative))

    @single_threaded()
    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        network, hazards = self.network(task), np.empty(magnitudes.shape)
        rows, waits = Intervals.of(task).locate(times)
        excess = torch.tensor(magnitudes - task.thresholds.target_edge)
        for block, context, queries in _by_block(network, task, rows):
            for some in queries:
                mine = take(context, torch.tensor(rows[some] - block.start))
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
