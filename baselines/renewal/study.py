"""Repeats the synthetic experiments of Werner, Ide and Sornette (2009)."""

from functools import partial
from typing import Any

import numpy as np

from baselines.renewal.density_charts import density_charts, mean_score_chart
from baselines.renewal.grid import GridFilter
from baselines.renewal.inference import maximise
from baselines.renewal.intervals import Lognormal
from baselines.renewal.particles import FILTERS, run_filter
from npp.core.figures import Chart, FigureOrTable, Layer, Panel, Table
from npp.core.runtime import Runtime
from npp.data.records import Record, Records, RecordTask
from npp.data.source import Source
from npp.errors import require, require_positive
from npp.evaluation.run import Run
from npp.io.reading.records import read_records
from npp.numerics.arrays import Floats


def _simulate(
    law: Lognormal, width: float, n_events: int, rng: np.random.Generator
) -> tuple[Record, Floats]:
    """Simulate a record with uniform dating errors of this width, and give its true times too."""
    true_times = np.append(0, rng.lognormal(law.mu, law.sigma, n_events).cumsum())
    errors = np.append(0, np.full(n_events, width))
    observed = true_times + errors * rng.uniform(-0.5, 0.5, n_events + 1)
    return Record(observed, errors, true_times=true_times), true_times


def noisy_record(
    *,
    mu: float = -0.245,
    sigma: float = 0.7,
    error_width: float = 0.5,
    n_events: int = 100,
    seed: int = 0,
    path: Any = None,
) -> Records:
    """Simulate a lognormal renewal process whose times are observed with uniform errors.

    The record begins with an exactly known event at time 0.

    Args:
        mu, sigma: The mean and the standard deviation of the logarithm of an interval in days.
        error_width: The total width of the dating error, in days.
        n_events: The number of events after the first.
        seed: The seed of the simulation.
        path: A file of such a record, which is then read in place of a simulation.
    """
    require_positive(sigma=sigma, n_events=n_events)
    require(error_width >= 0, f"error_width must be 0 or more, not {error_width}.")
    if path is not None:
        return read_records(path, error_width=error_width, origin=0)
    record, _ = _simulate(
        Lognormal.of(mu, sigma), error_width, n_events, np.random.default_rng(seed)
    )
    return Records(
        {"simulation": record}, source=Source("a renewal process with dating errors", "simulation")
    )


def paper_experiments(
    run: Run,
    runtime: Runtime,
    *,
    mu: float,
    sigma: float,
    error_width: float,
    n_particles: int = 10_000,
    n_long: int = 10_000,
    n_records: int = 100,
) -> list[FigureOrTable]:
    """Compare the filters on the run's record, score a long record, and fit many short ones.

    Args:
        mu, sigma, error_width: The true process, as `noisy_record` takes it.
        n_particles: The number of particles of each filter.
        n_long: The number of events in the long record.
        n_records: The number of short records.
    """
    require_positive(n_particles=n_particles, n_long=n_long, n_records=n_records)
    law, rng = Lognormal.of(mu, sigma), np.random.default_rng([run.setting.seed, 1])
    record = next(iter(run.task_as(RecordTask).records.by_name.values()))
    shown = _filters(law, record, n_particles, rng)
    long, true_times = _simulate(law, error_width, n_long, rng)
    shown += _scores(law, long, true_times, n_particles, rng, runtime)
    records = [_simulate(law, error_width, len(record) - 1, rng)[0] for _ in range(n_records)]
    if error_width and n_long > 1:
        shown += density_charts(law, long, true_times, n_particles, rng)
    return [
        *shown,
        mean_score_chart(law, records, n_particles, rng),
        *_estimates(law, records, runtime),
    ]


def _filters(
    law: Lognormal, record: Record, n_particles: int, rng: np.random.Generator
) -> list[FigureOrTable]:
    rows, layers = [], []
    for method in FILTERS:
        found = run_filter(law, [record], method, n_particles, rng)
        sizes, event = found.effective_sizes[0], int(found.collapsed_at[0])
        layers.append(Layer("line", np.arange(len(sizes)), sizes, method))
        rows.append(
            {
                "filter": method,
                "log-likelihood": f"{found.scores.sum():.3f}",
                "last effective size": round(sizes[-1]),
                "collapsed at event": event if event >= 0 else None,
            }
        )
    rows.append(
        {
            "filter": "grid (exact)",
            "log-likelihood": f"{GridFilter.run(law, record, 128).scores.sum():.3f}",
        }
    )
    caption = f"With the true parameters and {n_particles:,} particles."
    panel = Panel(layers, "event", "effective sample size", y_scale="symlog")
    return [
        Table.of("The three filters", caption, rows, headline=True),
        Chart("Degeneracy of the filters", caption, [panel]),
    ]


def _scores(
    law: Lognormal,
    record: Record,
    true_times: Floats,
    n_particles: int,
    rng: np.random.Generator,
    runtime: Runtime,
) -> list[FigureOrTable]:
    scores = {
        "true times": law.log_pdf(np.diff(true_times)),
        "particle_filter": run_filter(law, [record], "osir", n_particles, rng, runtime).scores[
            0, 1:-1
        ],
        "renewal": law.log_pdf(np.diff(record.times)),
    }
    possible = np.isfinite(scores["renewal"])
    gains = scores["particle_filter"][possible] - scores["renewal"][possible]
    facts = {
        "the filter's score": f"{scores['particle_filter'].mean():.3f}",
        "the score with the true times": f"{scores['true times'].mean():.3f}",
        "impossible under the benchmark": f"{1 - possible.mean():.1%}",
        "the filter's gain on the rest": f"{gains.mean():+.3f}",
        "events on which the benchmark is ahead": f"{(gains < 0).mean():.1%}",
    }
    events = np.arange(possible.sum()) + 1
    curves = [
        Layer("line", events[::10], values[possible].cumsum()[::10], name)
        for name, values in scores.items()
    ]
    counts, edges = np.histogram(gains.clip(-2, 6), 80)
    panels = [
        Panel(curves, "event", "cumulative score"),
        Panel(
            [Layer("bars", (edges[1:] + edges[:-1]) / 2, counts)],
            "the filter's gain, nats (cut at 6)",
            "events",
            y_scale="log",
        ),
    ]
    caption = f"Over {len(record) - 1:,} events, with the true parameters."
    table = Table.of(
        "The filter against the benchmark",
        caption,
        [{"quantity": k, "value": v} for k, v in facts.items()],
        headline=True,
    )
    return [
        table,
        Chart(
            "Scores and gains",
            caption + " Events that the benchmark holds impossible are left out.",
            panels,
        ),
    ]


def _marginal(record: Record, points: Floats) -> Floats:
    return np.array(
        [GridFilter.run(Lognormal(*np.exp(x)), record, 16).scores.sum() for x in points]
    )


def _estimates(law: Lognormal, records: list[Record], runtime: Runtime) -> list[FigureOrTable]:
    found: dict[str, list[list[float]]] = {"particle_filter": [], "renewal": []}
    for record in runtime.track(records, "fits"):
        fitted = Lognormal(*np.exp(maximise(partial(_marginal, record), record, Lognormal)[0]))
        logs = np.log((gaps := np.diff(record.times))[gaps > 0])
        found["particle_filter"].append([float(fitted.mu), float(fitted.sigma)])
        found["renewal"].append([logs.mean(), logs.std()])
    rows, layers = [], []
    for name, values in found.items():
        errors = np.subtract(values, [law.mu, law.sigma])
        biases = zip(
            "μσ", errors.mean(axis=0), errors.std(axis=0) / np.sqrt(len(errors)), strict=True
        )
        rows.append(
            {"model": name}
            | {f"bias of {k}": f"{bias:+.3f} ± {error:.3f}" for k, bias, error in biases}
        )
        layers.append(Layer("points", [v[0] for v in values], [v[1] for v in values], name))
    layers.append(Layer("points", [float(law.mu)], [float(law.sigma)], "truth"))
    caption = f"Maximum-likelihood fits to {len(records)} records."
    return [
        Table.of("Bias of the parameters", caption, rows, headline=True),
        Chart("Fitted parameters", caption, [Panel(layers, "μ", "σ")]),
    ]
