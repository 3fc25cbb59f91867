"""This module simulates a network by inverse transform sampling, for all catalogs at once.

The next event comes where the cumulative hazard, summed over the streams, reaches a draw from the
unit exponential distribution. Its stream is chosen in proportion to the rates at that time, and its
magnitude by inverting that stream's cumulative hazard. A network that reads covariates gets a new
draw in each piece of the interval, until one gives an event.
"""

import numpy as np
import torch
from torch import Tensor

from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import round_to_step
from npp.neural.covariates.hazards import context_at
from npp.neural.covariates.reader import CovariateReader
from npp.neural.intervals import TARGET, Intervals, Rows, take
from npp.neural.network import EventNetwork
from npp.neural.training.threads import single_threaded
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.roots import draw_waits, solve_rising


class _NextEventSampler:
    """This draws the next event for each row of a context."""

    def __init__(self, network: EventNetwork, m_max: float, rng: np.random.Generator) -> None:
        self.network, self.m_max, self.rng = network, m_max, rng
        self.dtype = next(network.parameters()).dtype

    def _tensor(self, values: Floats) -> Tensor:
        return torch.from_numpy(values).to(self.dtype)

    def _hazards(self, context: Rows, waits: Floats) -> tuple[Floats, Floats]:
        cumulative, rate = self.network.hazards(context, self._tensor(waits))
        return cumulative.double().numpy(), rate.double().numpy()

    def waits(self, context: Rows, quiet: Floats, longest: Floats) -> tuple[Bools, Floats]:
        """Find which rows have an event within `longest` days, and draw their waiting times.

        It is known that no event came in the first `quiet` days.
        """

        def totals(rows: Ints, waits: Floats) -> tuple[Floats, Floats]:
            mine = context if len(rows) == len(quiet) else take(context, torch.from_numpy(rows))
            cumulative, rate = self._hazards(mine, waits)
            return cumulative.sum(1), rate.sum(1)

        return draw_waits(totals, quiet, longest, self.rng)

    def waits_by_piece(
        self, reader: CovariateReader, context: Rows, opened: Floats, quiet: Floats, longest: Floats
    ) -> tuple[Bools, Floats]:
        """Draw as `waits` does, and read the covariates anew in each piece of the intervals."""
        waits, rows = np.full(len(quiet), np.nan), np.arange(len(quiet))
        piece = reader.piece_at(quiet)
        while len(rows):
            inputs = reader.inputs(opened[rows], piece)
            mine = self.network.with_covariates(take(context, torch.from_numpy(rows)), inputs)
            start = np.maximum(reader.readings[piece], quiet[rows])
            end = np.minimum(reader.readings[piece + 1], longest[rows])
            happens, drawn = self.waits(mine, start, end)
            waits[rows[happens]] = drawn
            goes_on = ~happens & (end < longest[rows])
            rows, piece = rows[goes_on], piece[goes_on] + 1
        happens = ~np.isnan(waits)
        return happens, waits[happens]

    def magnitudes(self, context: Rows, waits: Floats) -> Floats:
        """Draw each event's stream, and then its rounded magnitude."""
        thresholds, magnitudes = self.network.thresholds, np.empty(len(waits))
        is_target = np.ones(len(waits), bool)
        if self.network.n_streams > 1:
            rates = self._hazards(context, waits)[1]
            is_target = self.rng.random(len(waits)) * rates.sum(1) < rates[:, TARGET]
        streams = (
            (is_target, thresholds.target_edge, self.m_max),
            (~is_target, thresholds.cut_edge, thresholds.target_edge - 1e-5),
        )
        for stream, (rows, edge, top) in enumerate(streams):
            if rows.any():
                mine = take(context, torch.from_numpy(rows))
                magnitudes[rows] = edge + self._excess(mine, waits[rows], stream, top - edge)
        return round_to_step(magnitudes, thresholds.step)

    def _excess(self, context: Rows, waits: Floats, stream: int, span: float) -> Floats:
        """Draw magnitudes above the stream's lower edge, truncated at `span` above it."""

        def hazard(rows: Ints, excess: Floats) -> Floats:
            mine, wait = take(context, torch.from_numpy(rows)), self._tensor(waits[rows])
            values = self.network.magnitude_hazard(mine, wait, stream, self._tensor(excess))
            return values.double().numpy()

        top = np.full(len(waits), span)
        whole = hazard(np.arange(len(waits)), top[:, None])[:, 0]
        goal = -np.log1p(self.rng.random(len(waits)) * np.expm1(-whole))

        def residual(rows: Ints, excess: Floats) -> tuple[Floats, Floats]:
            here, ahead = hazard(rows, excess[:, None] + [0, 1e-3]).T
            return here - goal[rows], (ahead - here) / 1e-3

        return solve_rising(residual, np.zeros(len(waits)), top, span * goal / whole)


@single_threaded()
@torch.inference_mode()
def simulate_network(
    network: EventNetwork, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
) -> Simulations:
    """Continue the task's events, given that none came between the last and the window's start."""
    sampler, budget = _NextEventSampler(network, plan.m_max, rng), EventBudget(plan)
    reader = CovariateReader.of(network.covariate_scales, task, plan.window.end)
    ids = np.arange(plan.n_catalogs)
    memory = take(network.memory(task), torch.zeros(len(ids), dtype=torch.long))
    last = np.full(len(ids), min(Intervals.of(task).starts[-1], plan.window.start))
    steps = []
    while len(ids):
        context = network.context_of(memory)
        quiet, longest = np.maximum(plan.window.start - last, 0.0), plan.window.end - last
        if reader is None:
            happens, waits = sampler.waits(context, quiet, longest)
        else:
            happens, waits = sampler.waits_by_piece(reader, context, last, quiet, longest)
        granted = budget.grant(ids[happens], np.ones(len(waits), np.int64)) > 0
        alive, waits = np.flatnonzero(happens)[granted], waits[granted]
        ids, last, index = ids[alive], last[alive], torch.from_numpy(alive)
        if len(ids):
            at_event = context_at(network, reader, take(context, index), last, waits)
            magnitudes = sampler.magnitudes(at_event, waits)
            earliest = np.maximum(np.nextafter(last, np.inf), plan.window.start)
            last = np.clip(last + waits, earliest, np.nextafter(plan.window.end, -np.inf))
            steps.append((ids, last, magnitudes))
            event = map(torch.from_numpy, (last, waits, magnitudes))
            memory = network.remember(take(memory, index), *event)
    return Simulations.gather(steps, budget.censored)
