"""The tables of docs/etas-driven.md, and that of its speed."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pages import ROOT, Rows, data_file
from timing import seconds

import npp
from baselines import ETAS, DrivenETAS, simulate_catalog, simulate_stimulation
from baselines.etas.driven.likelihood import DrivenLikelihood
from npp.core.scoring import outcome_scores
from npp.data.magnitudes import lower_edge
from npp.report.drawing import draw

SITES = {
    "Basel": "basel",
    "Cooper Basin": "cooper_basin",
    "FORGE 2022": "forge_2022",
    "Paralana": "paralana",
    **{f"Soultz {year}": f"soultz_{year}" for year in (2000, 2003, 2004, 2005)},
}
# Each is fitted once, or else anew for each period.
RIVALS: dict[str, tuple[Any, bool]] = {
    "`etas_driven`": (DrivenETAS, False),
    "without the flow": (partial(DrivenETAS, covariates=False), False),
    "`etas_driven`, refitted": (DrivenETAS, True),
    "without the flow, refitted": (partial(DrivenETAS, covariates=False), True),
    "`etas`, refitted": (ETAS, True),
}
_PERIODS, _FITTED = 40, 8


def site_task(file: str, **split: Any) -> Any:
    catalog = npp.read_catalog(data_file(f"injection/{file}.csv"))
    flow = npp.read_covariates(data_file(f"injection/{file}_flow.csv.gz"))
    return npp.CatalogTask.of(catalog, m_cut=catalog.magnitudes.min(), covariates=flow, **split)


def _forecasts(file: str, model: Any, refit: bool) -> pd.DataFrame:
    whole = site_task(file, test=False)
    edges, periods = np.linspace(0, whole.split.end, _PERIODS + 1), []
    for index in range(_FITTED, _PERIODS):
        if refit or index == _FITTED:
            given = {"m_cut": whole.thresholds.m_cut, "covariates": whole.covariates}
            task = npp.CatalogTask.of(whole.catalog, test_start=edges[index], **given)
            fitted = {"model": model().fit(task)}
        horizon = min(edges[1], whole.split.end - edges[index]) - 1e-12
        options = npp.ForecastOptions(
            rolling=True,
            start=edges[index],
            end=edges[index] + horizon,
            horizon=horizon,
            n_catalogs=2000,
        )
        periods.append(npp.forecast(whole, fitted, options, seed=index).periods)
    return pd.concat(periods)


def _coverage(periods: pd.DataFrame) -> float:
    """Give the expected share of randomised quantiles from 0.025 to 0.975."""
    below, through = 1 - periods.delta_1, periods.delta_2 + 1e-12
    inside = (through.clip(0.025, 0.975) - below.clip(0.025, 0.975)) / (through - below)
    return float(inside.mean())


def stimulations() -> Rows:
    found = {
        label: {site: _forecasts(file, *rival) for site, file in SITES.items()}
        for label, rival in RIVALS.items()
    }
    rows = [
        {"site": site}
        | {label: f"{each[site].log_crps.mean():.3f}" for label, each in found.items()}
        for site in SITES
    ]
    together = {label: pd.concat(each) for label, each in found.items()}
    rows.append(
        {"site": "**all**"} | {k: f"**{p.log_crps.mean():.3f}**" for k, p in together.items()}
    )
    rows.append(
        {"site": "in the 95% interval"} | {k: f"{_coverage(p):.1%}" for k, p in together.items()}
    )
    task = site_task("basel", test=False)
    chart = DrivenETAS().fit(task).figures_and_tables(task)[-1]
    draw(chart).savefig(ROOT / "docs" / "background.png", dpi=90)  # type: ignore[arg-type]
    return rows


def large_events() -> Rows:
    rows = []
    for site, file in SITES.items():
        whole = site_task(file, test=False)
        task = site_task(file, test_start=np.median(whole.catalog.times))
        earlier, later = np.array_split(task.catalog.magnitudes, 2)
        size = lower_edge(np.sort(earlier)[-3], task.thresholds.step)
        straight, bent = models = ETAS().fit(task), DrivenETAS().fit(task)
        scores = [outcome_scores(model.score(task), "magnitude").mean() for model in models]
        rows.append(
            {
                "site": site,
                "from": f"M{size:.1f}",
                "came": int((later >= size).sum()),
                "by `etas`": f"{len(later) * straight.law.share_above(size):.1f}",
                "by `etas_driven`": f"{len(later) * bent.law.share_above(size):.1f}",
                "gain": f"{scores[1] - scores[0]:+.3f}",
            }
        )
    return rows


def poisson_step() -> Rows:
    file = data_file("cases/poisson_step.csv")
    task = npp.CatalogTask.of(npp.read_catalog(file), test=False, covariates=file)
    models: dict[str, Any] = {
        "`etas`": ETAS(),
        "without the injection": DrivenETAS(covariates=False),
    }
    models["`etas_driven`"] = DrivenETAS()
    return [
        {k: f"{model.fit(task).params()['branching_ratio']:.2f}" for k, model in models.items()}
    ]


def constant_background() -> Rows:
    rows = []
    for days, n_catalogs in ((50, 100), (250, 100), (1000, 40)):
        gains, sizes, n_warned = [], [], 0
        for seed in range(n_catalogs):
            task = npp.CatalogTask.of(simulate_catalog(days=days, seed=seed))
            plain, driven = ETAS().fit(task), DrivenETAS().fit(task)
            ours, theirs = (outcome_scores(each.score(task), "time") for each in (driven, plain))
            gains.append((ours - theirs).mean())
            sizes.append(len(task.catalog))
            n_warned += bool(plain.warnings_on(task))
        rows.append(
            {
                "events, median": f"{np.median(sizes):,.0f}",
                "catalogs": n_catalogs,
                "mean gain": f"{np.mean(gains):+.4f}",
                "median gain": f"{np.median(gains):+.4f}",
                "`etas` warned": n_warned,
            }
        )
    return rows


def _simulated_site(events_per_m3: float, n_rows: int) -> Any:
    catalog, flow = simulate_stimulation(events_per_m3=events_per_m3)
    edges = np.linspace(0, 11, n_rows + 1)
    finer = npp.Covariates(flow.names, edges, flow.at(edges[1:]))
    return npp.CatalogTask.of(catalog, m_cut=-1.0, test=False, covariates=finer)


def _seconds_of_a_step(task: Any) -> float:
    likelihood = DrivenLikelihood(ETAS().sequence(task), task.thresholds.m_cut, task.covariates)
    return seconds(partial(likelihood, likelihood.starts({})[0]), 10)


def driven_fit() -> Rows:
    tasks = {site: site_task(file, test=False) for site, file in SITES.items()}
    sizes = [(0.05, 10**4), (0.5, 10**4), (5, 10**4), (50, 10**4), (0.5, 10**5), (0.5, 10**6)]
    simulated = [("simulated", _simulated_site(*size)) for size in sizes]
    DrivenETAS().fit(simulated[0][1])  # compiles
    rows = []
    for name, task in [*tasks.items(), *simulated]:
        repeat = 1 if len(task.catalog) > 10**5 else 5
        fits = [ETAS().fit, DrivenETAS().fit]
        plain, driven = (seconds(partial(fit, task), repeat) for fit in fits)
        rows.append(
            {
                "data": name,
                "events": f"{len(task.catalog):,}",
                "rows of flow": f"{len(task.covariates.values):,}",
                "a step, ms": f"{1e3 * _seconds_of_a_step(task):.1f}",
                "the fit, s": f"{driven:.2f}",
                "over `etas`": f"{driven / plain:.1f}×",
            }
        )
    return rows


RESULTS, SPEED = [stimulations, large_events, poisson_step, constant_background], [driven_fit]
