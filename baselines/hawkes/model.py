"""Defines the model `hawkes`, for sequences with types and for catalogs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from baselines.hawkes.excitation import excitation_in, excitations
from baselines.hawkes.fitting import DECAYS, HawkesFit, fit_hawkes
from baselines.hawkes.likelihood import Likelihood, Observed
from npp.core.figures import FigureOrTable, Table
from npp.core.model import EventModel, Rates
from npp.core.on_device import OnDevice
from npp.core.runtime import Runtime
from npp.core.sequences.model import SequenceModel
from npp.core.sequences.next_events import NextEvents
from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import TOLERANCE, sample_magnitudes
from npp.data.sequence_task import SequenceTask
from npp.data.sequences import Sequences
from npp.data.task import Task
from npp.errors import InputError, require, require_choice
from npp.numerics.arrays import Floats, Ints

_MOST_TYPES, _MOST_ROWS = 300, 30
_TARGET, _SMALL = range(2)


@dataclass(kw_only=True)
class MultivariateHawkes(OnDevice, SequenceModel[HawkesFit], EventModel[HawkesFit]):
    """This is a Hawkes process in which each type of event excites every type.

    Type k has the rate λ_k(t) = μ_k + Σ_i α_kj·β_kj·exp(−β_kj·(t − t_i)), where i runs over the
    earlier events, and j is the type of event i (Hawkes 1971). So α_kj is the mean number of events
    of type k that one of type j triggers. Each type has a fixed law of continuous marks.

    In a catalog, the types are the targets and the smaller events, and magnitudes follow
    Gutenberg-Richter.

    Attributes:
        decays: Whether β is `shared`, or differs by the `type` that is excited, or by `pair`.
            `auto` fits all three, and keeps the best by Akaike's criterion.
        mu, alpha, beta: Each of these that is set is held fixed. It is a number for all, or a list
            or a list of lists, with the types in the order of `params()["types"]`.
    """

    accepts: ClassVar[tuple[type[Task], ...]] = (SequenceTask, CatalogTask)

    decays: str = "auto"
    mu: Any = None
    alpha: Any = None
    beta: Any = None

    def __post_init__(self) -> None:
        self.check_backend()
        require_choice("decays", self.decays, ("auto", *DECAYS))

    def check(self, task: Task) -> None:
        super().check(task)
        if isinstance(task, SequenceTask):
            n_types = len(np.unique(task.known.types))
            require(n_types <= _MOST_TYPES, f"It takes up to {_MOST_TYPES} types, not {n_types}.")
            self._fixed(n_types)

    def _fixed(self, n_types: int) -> dict[str, Floats]:
        fixed = {}
        for name in (name for name in ("mu", "alpha", "beta") if getattr(self, name) is not None):
            shape = [n_types] * (1 if name == "mu" else 2)
            try:
                values = np.array(getattr(self, name), float)
            except (TypeError, ValueError):
                raise InputError(f"{name} must hold numbers in rows of equal length.") from None
            require(
                list(values.shape) in ([], shape), f"{name} must be a number or have shape {shape}."
            )
            require(
                (values >= 0 if name == "alpha" else values > 0).all(), f"{name} must be positive."
            )
            fixed[name] = values * np.ones(shape)
        return fixed

    def _fit(self, task: Any, seed: int, runtime: Runtime) -> HawkesFit:
        window = task.split.fitting
        if isinstance(task, SequenceTask):
            coded = self.encoded(task, window)
            data = Observed.of(coded)
        else:
            coded = _as_sequence(task.until(window.end), window.end)
            scored, starts = coded.times >= window.start, np.array([window.start])
            data = Observed.of(coded)._replace(is_scored=scored, starts=starts)
        n_types, likelihood = len(coded.type_names), Likelihood(data).__call__
        if device := self.batching(runtime):
            from baselines.hawkes.batched import BatchedLikelihood  # torch takes seconds to import

            likelihood = BatchedLikelihood(data, n_types, device).__call__
        decays = list(DECAYS[: 3 if n_types > 1 else 1]) if self.decays == "auto" else [self.decays]
        decays = decays if self.beta is None else ["pair"]
        return fit_hawkes(likelihood, data, n_types, decays, self._fixed(n_types), runtime)

    def next_events(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]:
        return excitations(self.result.process, sequences)

    def continuations(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]:
        last = excitation_in(self.result.process, sequences, sequences.last_intervals)
        yield np.arange(len(sequences)), last

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        events = _as_sequence(task.until(times[-1]), times[-1], times[0])
        first = np.searchsorted(events.times, times[0])
        laws = excitation_in(self.result.process, events, np.arange(first, len(events.waits)))
        whole = laws.by_type(events.waits[first:])[0][:, _TARGET]
        rows = np.searchsorted(events.times, times)
        part, rates = laws.take(rows - first).by_type(times - events.interval_starts[rows])
        cumulative = np.append(0.0, np.cumsum(whole))[rows - first] + part[:, _TARGET]
        return Rates(np.log(rates[:, _TARGET]), np.diff(cumulative))

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        """Draw the events that the background and the history cause, and then their descendants."""
        process, budget, window = self.result.process, EventBudget(plan), plan.window
        past, beta = _as_sequence(task, window.start), process.shape[0]
        sums = excitation_in(process, past, past.last_intervals).sums[0]
        levels = process.alpha * beta * sums * np.exp(-beta * past.waits[-1])
        each = [
            budget.fading_events(np.array([mu]), beta[k], levels[k : k + 1], rng)
            for k, mu in enumerate(process.mu)
        ]
        ids, times = map(np.concatenate, zip(*each, strict=True))
        types, order = np.arange(len(each)).repeat([len(i) for i, _ in each]), ids.argsort()
        first = ids[order], times[order], types[order]
        ids, times, types = process.descendants(first, window.end, budget, rng)
        magnitudes, limits = self.law.sample(len(ids), plan.m_max, rng), task.thresholds
        if (small := types == _SMALL).any():
            betas, top = np.full(small.sum(), self.law.beta), limits.target_edge - 10 * TOLERANCE
            magnitudes[small] = sample_magnitudes(betas, limits.cut_edge, limits.step, top, rng)
        return Simulations(ids, times, magnitudes, budget.censored)

    @property
    def _type_names(self) -> list[str]:
        return (
            self.schema.types if self.schema else ["target", "small"][: len(self.result.process.mu)]
        )

    def params(self) -> dict[str, Any]:
        fit, process = self.result, self.result.process
        known = {k: np.where(np.isnan(v), None, v).tolist() for k, v in fit.errors.items()}  # type: ignore[call-overload]
        return {
            "types": self._type_names,
            "mu": process.mu.tolist(),
            "alpha": process.alpha.tolist(),
            "beta": process.shape[0].tolist(),
            "decays": fit.decays,
            "spectral_radius": process.spectral_radius,
            "standard_errors": known,
        } | ({} if self.magnitude_law is None else {"b_value": self.law.b_value})

    def warnings(self) -> list[str]:
        radius = self.result.process.spectral_radius
        return [f"Its spectral radius is {radius:.3g}, so simulations may run away."] * (
            radius >= 1
        )

    def figures_and_tables(self, task: Any) -> list[FigureOrTable]:
        process, errors, names = self.result.process, self.result.errors, self._type_names
        strongest = np.argsort(-process.alpha, axis=None, kind="stable")[:_MOST_ROWS]
        rows = [
            {
                "an event of type": names[j],
                "triggers type": names[k],
                "events, α": process.alpha[k, j],
                "error of α": errors["alpha"][k, j],
                "mean delay, 1/β": 1 / process.shape[0, k, j],
            }
            for k, j in zip(*np.divmod(strongest, len(names)), strict=True)
        ]
        caption = f"The {len(rows)} strongest of {process.alpha.size} pairs, with standard errors."
        return [Table.of("What triggers what", caption, rows)] * (len(names) > 1)


def _as_sequence(task: CatalogTask, end: float, start: float = np.inf) -> Sequences:
    """Take a catalog that stops before `end` as one sequence of targets and smaller events."""
    times = task.catalog.times
    return Sequences(
        np.array([task.source.name]),
        np.array([len(times)]),
        np.array([times.min(initial=min(start, end))]),
        np.array([end]),
        times,
        np.where(task.is_target, _TARGET, _SMALL),
        np.empty((len(times), 0)),
        ["target", "small"][: 1 + task.thresholds.has_small_events],
        [],
    )
