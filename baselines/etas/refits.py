"""Many ETAS fits at once: a parametric bootstrap, and a fit for each group of events."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from baselines.etas.fitting import TemporalFit
from baselines.etas.likelihood import Sequence
from baselines.etas.parameters import NAMES
from npp.core.figures import Chart, FigureOrTable, Layer, Panel, Table
from npp.core.simulation import SimulationPlan
from npp.data.axis import TimeAxis
from npp.data.catalog import Catalog
from npp.data.split import Window
from npp.errors import require
from npp.numerics.arrays import Floats
from npp.process.etas import ETASProcess
from npp.process.triggering import Events
from npp.storable import Storable

FitAll = Callable[[list[Sequence]], list[TemporalFit]]

# A group with fewer events to fit to is listed, and not fitted.
FEWEST_EVENTS, _MOST_GROUPS = 30, 5000
# A replicate that grows to this many times the catalog's events has run away.
_RUNAWAY = 20
# Earlier events of a window count as its history as far back as this many of its lengths.
_WINDOWS_OF_HISTORY = 3
_MOST_SHOWN, _LOGGED = 40, ("mu", "K", "c")


@dataclass(frozen=True, eq=False)
class Replicates(Storable):
    """`thetas` [replicates, parameters] are the refits. `n_lost` more ran away or held no event."""

    thetas: Floats
    n_lost: int

    def intervals(self, fit: TemporalFit) -> dict[str, list[float]]:
        """Give the 95% interval of each of this fit's parameters."""
        if not len(self.thetas):
            return {}
        limits = np.quantile(self.thetas, [0.025, 0.975], axis=0).T.tolist()
        return dict(zip(fit.values(), limits, strict=True))

    def warnings(self) -> list[str]:
        lost = f"{self.n_lost:,} of {self.n_lost + len(self.thetas):,} bootstrap catalogs ran away"
        text = f"{lost} or were empty, and the intervals leave them out. Try max_branching=0.95."
        return [text] if self.n_lost else []

    def figures_and_tables(self, fit: TemporalFit) -> list[FigureOrTable]:
        if not len(self.thetas):
            return []
        rows, panels, intervals = [], [], self.intervals(fit)
        errors = {name: f"{error:.2g}" for name, error in fit.standard_errors.items()}
        for (name, value), draws in zip(fit.values().items(), self.thetas.T, strict=True):
            interval, error = "{:.4g} to {:.4g}".format(*intervals[name]), errors.get(name, "")
            row = {"parameter": name, "estimate": f"{value:.4g}", "95% interval": interval}
            rows.append(row | {"bootstrap sd": f"{draws.std():.2g}", "standard error": error})
            shares = np.arange(1, len(draws) + 1) / len(draws)
            layers = [Layer("steps", np.sort(draws), shares), Layer("rule", [value])]
            panels.append(Panel(layers, name, "share of refits below"))
        caption = f"From refits to {len(self.thetas):,} catalogs that were simulated from the fit."
        table = Table.of("Bootstrap intervals", caption, rows, headline=True)
        return [table, Chart("The refits", "Dotted lines are the estimates.", panels, 3)]


def bootstrap(
    sequence: Sequence, process: ETASProcess, n: int, fit_all: FitAll, rng: np.random.Generator
) -> Replicates:
    """Refit n simulations of the window, which follow the true history.

    Their magnitudes go up to the largest that was seen.
    """
    before, m_ref, window = slice(sequence.n_history), sequence.m_ref, sequence.window
    history = Events(sequence.times[before], sequence.excess[before] + m_ref)
    m_max = sequence.excess.max() + m_ref + max(process.magnitudes.step / 2, 1e-6)
    sequences = []
    for batch in SimulationPlan(window, n, m_max, _RUNAWAY * sequence.n_scored + 100).batches():
        simulated = process.simulate(history, batch, rng)
        order = np.lexsort((simulated.times, simulated.catalog_ids))
        catalogs = np.split(order, simulated.counts().cumsum()[:-1])
        for rows in filter(len, compress(catalogs, ~simulated.censored)):
            times = np.append(history.times, simulated.times[rows])
            excess = np.append(sequence.excess[before], simulated.magnitudes[rows] - m_ref)
            sequences.append(Sequence(times, excess, window, m_ref))
    thetas = [fit.theta for fit in fit_all(sequences)]
    size = len(NAMES) + len(process.background.ranges())
    return Replicates(np.reshape(thetas, (-1, size)), n - len(sequences))


@dataclass(frozen=True, eq=False)
class Group(Storable):
    """A group is a column's value, or with no name a window. With too few events it has no fit."""

    name: str | None
    start: float
    end: float
    n_events: int
    fit: TemporalFit | None = None


def by_column(events: Catalog, window: Window, m_ref: float) -> list[tuple[str | None, Sequence]]:
    """Make a sequence for each value of the group column. Only its own events trigger in it."""
    missing = "by_group needs a column to group by: set data.group_column."
    require("group" in events.details, missing)
    labels = events.details["group"]
    names = pd.Series(labels[window.rows(events.times)]).unique()
    too_many = f"group_column has {len(names):,} different values; the limit is {_MOST_GROUPS:,}."
    require(len(names) <= _MOST_GROUPS, too_many)
    numbers = pd.to_numeric(names, errors="coerce")
    ordered = names[np.argsort(names if np.isnan(numbers).any() else numbers)]
    return [(str(n), Sequence.of(events.subset(labels == n), window, m_ref)) for n in ordered]


def by_window(
    events: Catalog, period: Window, m_ref: float, days: float, step: float | None
) -> list[tuple[str | None, Sequence]]:
    """Make a sequence for each moving window. The last one ends with the period."""
    step = step or days / 2
    require(days <= period.length, f"window is longer than the fitted {period.length:,.6g} days.")
    n = int((period.length - days) / step + 1e-9) + 1
    require(n <= _MOST_GROUPS, f"There would be {n:,} windows; make window_step longer.")
    sequences: list[tuple[str | None, Sequence]] = []
    for end in period.end - step * np.arange(n)[::-1]:
        known = events.subset(events.times >= end - (1 + _WINDOWS_OF_HISTORY) * days)
        sequences.append((None, Sequence.of(known, (end - days, end), m_ref)))
    return sequences


def fit_groups(named: list[tuple[str | None, Sequence]], fit_all: FitAll) -> list[Group]:
    enough = [sequence for _, sequence in named if sequence.n_scored >= FEWEST_EVENTS]
    fits = dict(zip(enough, fit_all(enough), strict=True))
    return [Group(name, s.window.start, s.window.end, s.n_scored, fits.get(s)) for name, s in named]


def group_frame(groups: list[Group], names: list[str], axis: TimeAxis) -> pd.DataFrame:
    """Tabulate each group's values and standard errors of the parameters with these names."""
    rows = []
    for group in groups:
        (start, end), fit = axis.values(np.array([group.start, group.end])), group.fit
        row: dict[str, object] = {"group": group.name} if group.name is not None else {}
        row |= {"start": start, "end": end, "events": group.n_events}
        values, errors = (fit.values(), fit.standard_errors) if fit else ({}, {})
        for name in names:
            row |= {name: values.get(name, np.nan), f"{name}_error": errors.get(name, np.nan)}
        notes = fit.warnings() if fit else [f"Under {FEWEST_EVENTS} events: not fitted."]
        rows.append(row | {"note": " ".join(notes)})
    return pd.DataFrame(rows)


def group_figures(groups: list[Group], names: list[str], axis: TimeAxis) -> list[FigureOrTable]:
    frame, in_time = group_frame(groups, names, axis), groups[0].name is None
    labels = [f"until {axis.label(g.end)}" if in_time else g.name or "(blank)" for g in groups]
    kind = "window" if in_time else "group"
    shown = pd.DataFrame({kind: labels, "events": frame.events})
    middles = axis.values(np.array([(g.start + g.end) / 2 for g in groups]))
    x, panels = middles if in_time else np.array(labels), []
    for name in names:
        values, errors = frame[name].to_numpy(), frame[f"{name}_error"].to_numpy()
        shown[name] = [
            "" if np.isnan(v) else f"{v:.3g}" + f" ± {e:.2g}" * bool(np.isfinite(e))
            for v, e in zip(values, errors, strict=True)
        ]
        rows = np.flatnonzero(values > 0 if name in NAMES else np.isfinite(values))
        rows = rows if in_time else rows[:_MOST_SHOWN]
        y, reach = values[rows], np.outer([-1.96, 1.96], np.nan_to_num(errors[rows]))
        low, high = y * np.exp((reach / y).clip(-5, 5)) if name in _LOGGED else y + reach
        layers = [Layer("intervals", x[rows], y, "", low, high)]
        panels.append(Panel(layers, "", name, y_scale="log" if name in _LOGGED else "linear"))
    shown["note"], step = frame.note, -(-len(shown) // _MOST_SHOWN)
    some = f"One in {step} is shown. " if step > 1 else ""
    caption = f"With standard errors. {some}groups.csv has them all."
    table = Table.of(f"A fit for each {kind}", caption, shown[::step], headline=True)
    chart = Chart(f"Parameters by {kind}", "With 95% intervals.", panels, 2)
    return [table, chart] if any(group.fit for group in groups) else [table]
