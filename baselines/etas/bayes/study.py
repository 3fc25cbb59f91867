"""The experiments of Serafini et al. (2023): its approximation beside the exact posterior."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from baselines.etas.bayes.density import NAMES
from baselines.etas.bayes.figures import histogram
from baselines.etas.bayes.model import BayesianETAS
from baselines.etas.parameters import ETASParameters
from npp.core.figures import Chart, FigureOrTable, Layer, Panel, Table
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.errors import InputError
from npp.evaluation.run import Run
from npp.process.background import Background
from npp.process.etas import ETASProcess
from npp.process.triggering import Events

log = logging.getLogger(__name__)

# The simulations are given this many of the largest real events.
_N_IMPOSED = 3
_GROWTHS, _FIRSTS, _N_MAX = (1, 2, 3, 4, 5, 7), (0.1, 0.2, 0.5), (3, 10)
_SPREADS = (1.0, 1.5, 2.0, 2.5)


def paper_experiments(
    run: Run,
    runtime: Runtime,
    *,
    sizes: Sequence[int] = (900, 1500, 2000, 2500, 3500),
    n_catalogs: int = 10_000,
    exact: str = "mcmc",
) -> list[FigureOrTable]:
    """Repeat the experiments. Of `n_catalogs` simulations, those nearest to `sizes` are fitted."""
    fitted = next((m for m in run.models.values() if isinstance(m, BayesianETAS)), None)
    if fitted is None:
        raise InputError("This experiment needs etas_bayes among the models.")
    task, seed = run.task_as(CatalogTask), run.setting.seed

    def fit(task: CatalogTask = task, **options: Any) -> tuple[BayesianETAS, float]:
        model = replace(replace(fitted, method="linearised", reweight=False), **options)
        began = time.perf_counter()
        return model.fit(task, seed=seed), time.perf_counter() - began

    log.info("Fitting by each method")
    methods = {"linearised": fit()[0], "linearised, gamma priors": fit(priors="serafini_33")[0]}
    methods[exact] = fit(method=exact)[0]
    names = [*NAMES, "branching_ratio", "expected_count"]
    shown = [_densities("The methods", "Figures 3 and A1 to A3.", methods, names)]

    log.info("Fitting simulated catalogs")
    tasks = _simulated(fitted, task, sizes, n_catalogs, np.random.default_rng(seed))
    fits = {method: [fit(own, method=method) for own in tasks] for method in ("linearised", exact)}
    rows: list[dict[str, Any]] = [
        {"events": len(own.catalog)} | {f"{m}, s": f"{fits[m][i][1]:.1f}" for m in fits}
        for i, own in enumerate(tasks)
    ]
    shown.append(Table.of("Time by the number of events", "Table 5.", rows, headline=True))
    truth = fitted.params()
    for method, each in fits.items():
        models = {f"{len(t.catalog):,} events": m for t, (m, _) in zip(tasks, each, strict=True)}
        caption = "Dotted lines are the parameters that they were simulated from (figures 5 and 6)."
        shown.append(_densities(f"Simulated catalogs, by {method}", caption, models, NAMES, truth))

    log.info("Varying the bins and the priors")
    by_bins: dict[str, BayesianETAS] = {}
    rows = []
    for growth, first, n_max in runtime.track(list(product(_GROWTHS, _FIRSTS, _N_MAX)), "bins"):
        model, seconds = fit(bin_growth=growth, bin_first=first, bin_n_max=n_max, draws=2000)
        iterations = model.result.diagnostics["iterations"] or "no convergence"
        rows.append({"δ": growth, "Δ": first, "n_max": n_max, "iterations": iterations})
        rows[-1] |= {"seconds": f"{seconds:.1f}"} | {n: f"{model.params()[n]:.4g}" for n in NAMES}
        by_bins |= {f"Δ = {first}, n_max = {n_max}": model} if growth == 2 else {}
    shown.append(Table.of("Sensitivity to the bins", "With posterior medians (table 6).", rows))
    caption = "For δ = 2 (figure B1)."
    shown.append(_densities("Posteriors by bins", caption, by_bins, ["K_b", "c", "p"]))
    by_prior = {f"σ = {sd:g}": fit(custom_priors=_lognormal(sd))[0] for sd in _SPREADS}
    caption = "μ, K_b, α, c and p − 1 are LogN(0, σ) (figure C1)."
    return [*shown, _densities("Sensitivity to the priors", caption, by_prior, NAMES)]


def _lognormal(sd: float) -> dict[str, Any]:
    prior = {"distribution": "lognormal", "mean": 0.0, "sd": sd}
    return dict.fromkeys(NAMES, prior) | {"p": prior | {"shift": 1.0}}


def _simulated(
    model: BayesianETAS, task: CatalogTask, sizes: Sequence[int], n: int, rng: np.random.Generator
) -> list[CatalogTask]:
    """Simulate a background and the imposed sequences, and keep the catalogs nearest in size."""
    events, window, medians = model.modelled(task), task.split.fitting, model.params()
    truth = ETASParameters.from_peak(**{name: medians[name] for name in (*NAMES, "m_ref")})
    imposed = np.argsort(events.magnitudes)[-_N_IMPOSED:]
    plan = SimulationPlan(window, n, events.magnitudes.max() + task.thresholds.step, 2 * max(sizes))
    process = ETASProcess(Background(mu=truth.mu), truth.triggering, model.law)
    parts = [process.simulate(Events(np.empty(0), np.empty(0)), plan, rng)]
    for row in imposed:
        after = replace(plan, window=Window(np.nextafter(events.times[row], np.inf), window.end))
        alone = Events(events.times[[row]], events.magnitudes[[row]])
        parts.append(replace(process, background=Background(mu=0.0)).simulate(alone, after, rng))
    counts, tasks = sum(part.counts() for part in parts) + _N_IMPOSED, []
    for index in dict.fromkeys(int(np.abs(counts - size).argmin()) for size in sizes):
        given = events.times[imposed], events.magnitudes[imposed]
        times, magnitudes = np.hstack([given, *(part.events(index) for part in parts)])
        catalog = Catalog(np.sort(times), magnitudes[np.argsort(times)], events.axis)
        tasks.append(replace(task, catalog=catalog, recorded_times=catalog.times, space=None))
    return tasks


def _densities(
    title: str,
    caption: str,
    models: dict[str, BayesianETAS],
    names: Sequence[str],
    marks: dict[str, float] | None = None,
) -> FigureOrTable:
    panels = []
    for name in names:
        layers = [Layer("rule", [marks[name]])] if marks else []
        for label, model in models.items():
            layers.append(Layer("line", *histogram(model.posterior.draws[name], 20)[1:], label))
        panels.append(Panel(layers, name, "density"))
    return Chart(title, caption, panels, 3)
