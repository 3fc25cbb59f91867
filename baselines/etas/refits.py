"""Many ETAS fits at once: a parametric bootstrap, and a fit for each group of events."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from baselines.etas.branching import simulate_branching
from baselines.etas.fitting import ETASFit
from baselines.etas.likelihood import Sequence
from baselines.etas.parameters import NAMES, ETASParameters
from npp.core.figures import Chart, FigureOrTable, Layer, Panel, Table
from npp.core.simulation import SimulationPlan
from npp.data.axis import TimeAxis
from npp.data.catalog import Catalog
from npp.data.magnitudes import GutenbergRichter
from npp.data.split import Window
from npp.errors import require
from npp.numerics.arrays import Floats
from npp.storable import Storable

FitAll = Callable[[list[Sequence]], list[ETASFit]]

# A group with fewer events to fit to is listed, and not fitted.
FEWEST_EVENTS, _MOST_GROUPS = 30, 5000
# A replicate that grows to this many times the catalog's events has run away.
_RUNAWAY = 20
# Earlier events of a window count as its history as far back as this many of its lengths.
_WINDOWS_OF_HISTORY = 3
_MOST_SHOWN, _LOGGED = 40, ("mu", "K", "c")


@dataclass(frozen=True, eq=False)
class Replicates(Storable):
    """`thetas` [replicates, 5] are the refits. `n_lost` more ran away or held no event."""

    thetas: Floats
    n_lost: int

    def intervals(self) -> dict[str, list[float]]:
        if not len(self.thetas):
            return {}
        return dict(
            zip(NAMES, np.quantile(self.thetas, [0.025, 0.975], axis=0).T.tolist(), strict=True)
        )

    def warnings(self) -> list[str]:
        text = (
            f"{self.n_lost:,} of {self.n_lost + len(self.thetas):,} bootstrap catalogs ran away or "
            "were empty, and the intervals leave them out. Try max_branching=0.95."
        )
        return [text] * bool(self.n_lost)

    def figures_and_tables(self, fit: ETASFit) -> list[FigureOrTable]:
        rows, panels = [], []
        for (name, (low, high)), draws in zip(
            self.intervals().items(), self.thetas.T, strict=False
        ):
            value, error = getattr(fit.parameters, name), fit.standard_errors.get(name)
            rows.append(
                {
                    "parameter": name,
                    "estimate": f"{value:.4g}",
                    "95% interval": f"{low:.4g} to {high:.4g}",
                    "bootstrap sd": f"{draws.std():.2g}",
                    "standard error": "" if error is None else f"{error:.2g}",
                }
            )
            shares = np.arange(1, len(draws) + 1) / len(draws)
            layers = [Layer("steps", np.sort(draws), shares), Layer("rule", [value])]
            panels.append(Panel(layers, name, "share of refits below"))
        caption = f"From refits to {len(self.thetas):,} catalogs that were simulated from the fit."
        table = Table.of("Bootstrap intervals", caption, rows, headline=True)
        return [table, Chart("The refits", "Dotted lines are the estimates.", panels, 3)] * bool(
            rows
        )


def bootstrap(
    events: Catalog,
    window: Window,
    parameters: ETASParameters,
    law: GutenbergRichter,
    n: int,
    fit_all: FitAll,
    rng: np.random.Generator,
) -> Replicates:
    """The window is simulated after the true history, with magnitudes up to the largest seen."""
    history, m_ref = events.subset(events.times < window.start), parameters.m_ref
    m_max = events.magnitudes[events.times < window.end].max() + max(law.step / 2, 1e-6)
    plan = SimulationPlan(window, n, m_max, _RUNAWAY * window.count(events.times) + 100)
    sequences = []
    for batch in plan.batches():
        simulated = simulate_branching(parameters.as_array()[None], m_ref, law, history, batch, rng)
        order = np.lexsort((simulated.times, simulated.catalog_ids))
        for rows, lost in zip(
            np.split(order, simulated.counts().cumsum()), simulated.censored, strict=False
        ):
            times = np.append(history.times, simulated.times[rows])
            sizes = np.append(history.magnitudes, simulated.magnitudes[rows])
            sequences += [Sequence(times, sizes - m_ref, window, m_ref)] * (
                len(rows) > 0 and not lost
            )
    thetas = [fit.parameters.as_array() for fit in fit_all(sequences)]
    return Replicates(np.reshape(thetas, (-1, len(NAMES))), n - len(sequences))


@dataclass(frozen=True, eq=False)
class Group(Storable):
    """A column's value, or with no name a window of time. `fit` is None for too few events."""

    name: str | None
    start: float
    end: float
    n_events: int
    fit: ETASFit | None = None


def by_column(events: Catalog, window: Window, m_ref: float) -> list[tuple[str | None, Sequence]]:
    """Only a group's own events trigger in it."""
    labels = events.details["group"]
    names = pd.Series(labels[window.rows(events.times)]).unique()
    require(
        len(names) <= _MOST_GROUPS,
        f"group_column has {len(names):,} different values; the limit is {_MOST_GROUPS:,}.",
    )
    numbers = pd.to_numeric(names, errors="coerce")
    ordered = names[np.argsort(names if np.isnan(numbers).any() else numbers)]
    return [
        (str(name), Sequence.of(events.subset(labels == name), window, m_ref)) for name in ordered
    ]


def windows(period: Window, days: float, step: float | None) -> list[Window]:
    """The last one ends with the period. By default each overlaps half of the next."""
    step = step or days / 2
    require(days <= period.length, f"window is longer than the fitted {period.length:,.6g} days.")
    n = int((period.length - days) / step + 1e-9) + 1
    require(n <= _MOST_GROUPS, f"There would be {n:,} windows; make window_step longer.")
    return [Window(end - days, end) for end in period.end - step * np.arange(n)[::-1]]


def by_window(
    events: Catalog, spans: list[Window], m_ref: float
) -> list[tuple[str | None, Sequence]]:
    def known(span: Window) -> Catalog:
        return events.subset(events.times >= span.start - _WINDOWS_OF_HISTORY * span.length)

    return [(None, Sequence.of(known(span), span, m_ref)) for span in spans]


def fit_groups(named: list[tuple[str | None, Sequence]], fit_all: FitAll) -> list[Group]:
    fits = iter(fit_all([sequence for _, sequence in named if sequence.n_scored >= FEWEST_EVENTS]))
    groups = [
        Group(name, float(s.window.start), float(s.window.end), s.n_scored) for name, s in named
    ]
    return [replace(g, fit=next(fits)) if g.n_events >= FEWEST_EVENTS else g for g in groups]


def group_frame(groups: list[Group], axis: TimeAxis) -> pd.DataFrame:
    rows = []
    for group in groups:
        times = axis.values(np.array([group.start, group.end]))
        row: dict[str, object] = {"group": group.name} if group.name is not None else {}
        row |= {"start": times[0], "end": times[1], "events": group.n_events}
        for name in NAMES:
            row[name] = getattr(group.fit.parameters, name) if group.fit else np.nan
            row[f"{name}_error"] = (
                group.fit.standard_errors.get(name, np.nan) if group.fit else np.nan
            )
        notes = (
            group.fit.warnings() if group.fit else [f"Under {FEWEST_EVENTS} events: not fitted."]
        )
        rows.append(row | {"note": " ".join(notes)})
    return pd.DataFrame(rows)


def group_figures(groups: list[Group], axis: TimeAxis) -> list[FigureOrTable]:
    frame, in_time = group_frame(groups, axis), groups[0].name is None
    labels = [
        f"until {axis.label(g.end)}" if g.name is None else g.name or "(blank)" for g in groups
    ]
    shown = pd.DataFrame({"window" if in_time else "group": labels, "events": frame.events})
    middles = axis.values(np.array([(g.start + g.end) / 2 for g in groups]))
    x, panels = middles if in_time else np.array(labels), []
    for name in NAMES:
        values, errors = frame[name].to_numpy(), frame[f"{name}_error"].to_numpy()
        shown[name] = [
            "" if np.isnan(v) else f"{v:.3g}" + f" ± {e:.2g}" * bool(np.isfinite(e))
            for v, e in zip(values, errors, strict=True)
        ]
        rows, reach = np.flatnonzero(values > 0), 1.96 * np.nan_to_num(errors)
        rows = rows if in_time else rows[:_MOST_SHOWN]
        y, reach = values[rows], reach[rows]
        factor = np.exp(np.minimum(reach / y, 5))
        low, high = (y / factor, y * factor) if name in _LOGGED else (y - reach, y + reach)
        layers = [Layer("intervals", x[rows], y, "", low, high)]
        panels.append(Panel(layers, "", name, y_scale="log" if name in _LOGGED else "linear"))
    shown["note"] = frame.note
    kind, step = "window" if in_time else "group", -(-len(shown) // _MOST_SHOWN)
    caption = "With standard errors. " + f"One in {step} is shown. " * (step > 1)
    table = Table.of(
        f"A fit for each {kind}", f"{caption}groups.csv has them all.", shown[::step], True
    )
    chart = Chart(f"Parameters by {kind}", "With 95% intervals.", panels, 2)
    return [table, chart] if any(group.fit for group in groups) else [table]
