"""Fit the models behind the scores in docs/, and rewrite their tables; see also fits.py."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import aftershock_results
import driven_results
import many_sequences
import numpy as np
import operational_results
import space_results
from experiments import finished, pictures
from fits import SEEDS, paired, side_by_side, spread, stored_run
from pages import (
    AMATRICE_DAYS,
    CATALOGS,
    REGIONS,
    ROOT,
    Rows,
    amatrice,
    data_file,
    real_task,
    rebuild,
    regional_task,
)

import npp
from baselines import ETAS, BayesianETAS, IncompleteETAS, Poisson, SequenceETAS, simulate_catalog
from npp.core.figures import Chart, Layer, Panel
from npp.core.scoring import outcome_scores
from npp.data.magnitudes import completeness_over_time
from npp.forecasting.sequences import active_sequences
from npp.neural.neural_etas.features import INPUTS
from npp.report.drawing import draw
from npp.report.forecast_charts import against_observed

TRUTH: Any = {"mu": 4.0, "K": 0.009, "alpha": 1.8, "c": 0.002, "p": 1.1}
NEURAL_ETAS = partial(npp.NeuralETAS, experts=[ETAS(), ETAS(events="targets"), IncompleteETAS()])
ABLATIONS: dict[str, Any] = {f"only_{name}": [name] for name in INPUTS}
ABLATIONS |= {"no_inputs": []}
MODELS: dict[str, Callable[[], npp.Model]] = {
    "poisson": Poisson,
    "etas": ETAS,
    "etas_target": partial(ETAS, events="targets"),
    "etas_true": partial(ETAS, fixed=TRUTH, m_ref=1.0, b_value=0.85),
    "npp": npp.NeuralPointProcess,
    "npp_window": partial(npp.NeuralPointProcess, window=20),
    "etas_incomplete": IncompleteETAS,
    "etas_sequence": SequenceETAS,
    "recast": npp.Recast,
    "neural_etas": NEURAL_ETAS,
    **{name: partial(NEURAL_ETAS, inputs=inputs) for name, inputs in ABLATIONS.items()},
}
# RECAST's released results: the mean and the best of 5 seeds (Dascher-Cousineau et al. 2023).
RECAST = {"San Jacinto": "1.1395, 1.1437", "SCEDC": "2.4784, 2.4907", "White": "2.6533, 2.6556"}
LARGER = [f"{name}, larger" for name in CATALOGS] + ["SCEDC, M3+"]
CLASSICAL = ("etas", "etas_target", "etas_incomplete", "etas_sequence")
TEST_SETS = {
    "n_mainshocks=0": "synthetic, complete",
    "n_mainshocks=130": "synthetic, incomplete",
    "test_start=2016-10-04": "Visso",
    "test_start=2016-10-29": "Norcia",
    "test_start=2017-01-12": "Campotosto",
}
# For the choice of a mainshock: the file, and the smallest magnitude that counts as large.
LARGE_EVENTS = {
    "Japan": ("japan_inland", 6.8),
    "Turkey": ("turkey", 6.8),
    "Alaska": ("alaska", 6.8),
    "worldwide": ("global", 8.0),
}


class Job(NamedTuple):
    """`data` is a catalog's name, with ", larger" for its larger targets, or "complete 0" etc."""

    data: str
    model: str
    seed: int = 0


def task_of(data: str) -> Any:
    kind, _, seed = data.partition(" ")
    if kind in ("complete", "incomplete", "gappy"):
        catalog = simulate_catalog(n_mainshocks=40 * (kind != "complete"), seed=int(seed))
        return npp.CatalogTask.of(catalog, m_target=1.0 if kind == "gappy" else 2.5, use_val=False)
    name, _, form = data.partition(", ")
    return real_task(name, form == "larger", 3.0 if form == "M3+" else None)


def stored(job: Job) -> npp.Run:
    return stored_run(*job, partial(task_of, job.data), MODELS[job.model])


def fit_all(jobs: list[Job]) -> None:
    side_by_side(stored, jobs)


def facts(job: Job) -> dict[str, Any]:
    return stored(job).results[job.model].facts


def seeded(data: str, model: str) -> list[Job]:
    return [Job(data, model, seed) for seed in SEEDS]


def time_ll(jobs: list[Job]) -> str:
    return spread([facts(job)["time_ll"] for job in jobs])


def gain(jobs: list[Job], reference: str, part: str = "time") -> str:
    """The gain averaged over the jobs' seeds, with the 95% interval of that average."""

    def scores(job: Job) -> Any:
        return outcome_scores(stored(job).scores_of(job.model), part)

    mine = np.mean([scores(job) for job in jobs], axis=0)
    return paired(mine, scores(Job(jobs[0].data, reference)))


def fit_rivals(tasks: Any, *rivals: str) -> None:
    neural = [job for data in tasks for job in seeded(data, "neural_etas")]
    fit_all(neural + [Job(data, rival) for data in tasks for rival in rivals])


def best_classical(data: str) -> str:
    """By the test score itself, which favours the rivals."""
    return max(CLASSICAL, key=lambda model: facts(Job(data, model))["time_ll"])


def _draw_gains() -> None:
    panels = []
    for data in RECAST:
        rival = best_classical(data)
        mine, theirs = (
            stored(Job(data, model)).scores_of(model) for model in ("neural_etas", rival)
        )
        totals = np.cumsum(outcome_scores(mine, "time") - outcome_scores(theirs, "time"))
        layer = Layer("line", mine.time.to_numpy(), totals)
        panels.append(
            Panel([layer], "", "cumulative gain, nats", f"{data}, over {rival}", zero_line=True)
        )
    draw(Chart("", "", panels, 3)).savefig(ROOT / "docs" / "gain.png", dpi=100)


def over_the_best() -> Rows:
    fit_rivals([*RECAST, *LARGER], *CLASSICAL)
    _draw_gains()
    rows: Rows = []
    for data in (*RECAST, *LARGER):
        rival, jobs = best_classical(data), seeded(data, "neural_etas")
        rows.append(
            {
                "catalog": data,
                "best classical": f"`{rival}`",
                "time gain": gain(jobs, rival),
                "magnitude gain": gain(jobs, rival, "magnitude"),
            }
        )
    return rows


def time_scores() -> Rows:
    fit_rivals([*RECAST, *LARGER], *CLASSICAL)
    return [
        {"catalog": data}
        | {f"`{model}`": time_ll([Job(data, model)]) for model in CLASSICAL}
        | {"`neural_etas`": time_ll(seeded(data, "neural_etas"))}
        for data in (*RECAST, *LARGER)
    ]


def recast() -> Rows:
    fit_all([job for data in RECAST for job in seeded(data, "recast")])
    return [
        {
            "catalog": data,
            "published: mean, best": published,
            "`recast`": time_ll(seeded(data, "recast")),
        }
        for data, published in RECAST.items()
    ]


def ablation() -> Rows:
    tasks, models = (
        ("San Jacinto", "San Jacinto, larger", "SCEDC, M3+"),
        ["neural_etas", *ABLATIONS],
    )
    fit_all([Job(data, model) for data in tasks for model in ("etas_target", *models)])
    return [
        {"inputs": model.replace("neural_etas", "all").replace("_", " ")}
        | {data: gain([Job(data, model)], "etas_target").split()[0] for data in tasks}
        for model in models
    ]


def _score_by_piece(job: Job, edges: Any) -> Any:
    run = stored(job)
    rates = run.models[job.model].rates(run.task, edges)
    return np.isin(edges[1:], run.task.targets.times) * rates.log_intensity[1:] - rates.compensator


def detection() -> Rows:
    fit_rivals(RECAST, "etas")
    rows: Rows = []
    for data in RECAST:
        task = stored(Job(data, "etas")).task
        times, (start, end), blind = task.catalog.times, task.split.test, 30 / 86400
        edges = np.unique(np.clip([*times, *(times + blind)], start, end))
        gains = _score_by_piece(Job(data, "neural_etas"), edges)
        gains = (gains - _score_by_piece(Job(data, "etas"), edges)) / task.n_scored(task.split.test)
        middles = (edges[1:] + edges[:-1]) / 2
        early = middles - times[np.searchsorted(times, middles) - 1] < blind
        level = np.interp(middles, *completeness_over_time(times, task.catalog.magnitudes))
        missing = level > task.thresholds.m_cut + 0.25
        kinds = {"within 30 s of an event": early, "later, while incomplete": ~early & missing}
        kinds |= {"later, while complete": ~early & ~missing, "total": early | ~early}
        rows.append({"catalog": data} | {k: f"{gains[at].sum():+.4f}" for k, at in kinds.items()})
    return rows


def paper_network() -> Rows:
    groups = {(data, "whole sequence"): seeded(data, "npp") for data in ("SCEDC", "San Jacinto")}
    groups |= {(data, "window=20"): [Job(data, "npp_window")] for data, _ in groups}
    fit_all([job for jobs in groups.values() for job in jobs])
    return [
        {
            "catalog": data,
            "mode": mode,
            "validation": f"{np.mean([facts(job)['params']['validation_ll'] for job in jobs]):.4f}",
            "test `time_ll`": time_ll(jobs),
        }
        for (data, mode), jobs in sorted(groups.items())
    ]


def synthetic() -> Rows:
    kinds, models = {"incomplete": "etas", "complete": "etas_true"}, ("npp", "neural_etas")
    tasks = {f"{kind} {seed}": reference for kind, reference in kinds.items() for seed in SEEDS}
    fit_all(
        [Job(data, model) for data, reference in tasks.items() for model in (reference, *models)]
    )
    return [
        {"catalog, seed": data, "over": f"`{reference}`"}
        | {
            f"`{model}`, {part}": gain([Job(data, model)], reference, part)
            for model in models
            for part in ("time", "magnitude")
        }
        for data, reference in tasks.items()
    ]


def synthetic_magnitudes() -> Rows:
    tasks = [f"gappy {seed}" for seed in SEEDS]
    fit_all([Job(data, model) for data in tasks for model in ("poisson", "neural_etas")])
    return [
        {
            "seed": data[-1],
            "magnitude gain": gain([Job(data, "neural_etas")], "poisson", "magnitude"),
        }
        for data in tasks
    ]


def stockman() -> Rows:
    rows: Rows = []
    for name in ("synthetic", "avn"):
        gains = npp.load_sweep(finished(name)).gains("etas")
        for (test_set, m_cut), own in gains.groupby(["experiment", "m_cut"], sort=False):
            found = own.set_index("model")
            rows.append(
                {"test set": TEST_SETS[str(test_set)], "`m_cut`": m_cut}
                | {
                    f"`{model}`": "{gain:+.3f} [{low:+.3f}, {high:+.3f}]".format(**found.loc[model])
                    for model in ("npp_paper", "neural_etas")
                }
            )
    return rows


def approximations() -> Rows:
    rows: Rows = []
    for priors in ("serafini_32", "serafini_33"):
        exact = BayesianETAS(method="mcmc", priors=priors, draws=20_000).fit(amatrice()).posterior
        for method, reweight in (("linearised", False), ("laplace", False), ("laplace", True)):
            model = BayesianETAS(method=method, priors=priors, reweight=reweight).fit(amatrice())
            if reweight and not model.params()["reweighted"]:
                continue
            label = method + ", weighted" * reweight
            rows.append(
                {"priors": priors, "method": label, "k-hat": f"{model.params()['k_hat']:.2f}"}
            )
            for name in ("mu", "K_b", "alpha", "c", "p"):
                mine, theirs = model.posterior.quantiles()[name], exact.quantiles()[name]
                shift = (mine[1] - theirs[1]) / exact.draws[name].std()
                rows[-1][name] = (
                    f"{shift:+.2f}, {(mine[2] - mine[0]) / (theirs[2] - theirs[0]):.2f}×"
                )
    return rows


def coverage() -> Rows:
    models: Any = {"etas": ETAS(), "etas_bayes": BayesianETAS(method="mcmc", priors="serafini_32")}
    issued = npp.forecast(
        amatrice(), {n: m.fit(amatrice()) for n, m in models.items()}, AMATRICE_DAYS
    )
    return [
        {
            "model": f"`{row.Index}`",
            "periods": issued.periods.period.nunique(),
            "in the 50% interval": f"{row.coverage_50:.1%}",
            "in the 95% interval": f"{row.coverage_95:.1%}",
            "too low, too high": f"{row.too_low}, {row.too_high}",
            "RPS": f"{row.rps:.2f}",
        }
        for row in issued.comparison().itertuples()
    ]


def after_mainshocks() -> Rows:
    models: Any = {"etas": ETAS, "etas_sequence": SequenceETAS, "neural_etas": NEURAL_ETAS}
    rows, panels = [], []
    for region, (_, smallest, *_) in REGIONS.items():
        task = regional_task(region)
        fitted = {name: model().fit(task) for name, model in models.items()}
        issued = npp.forecast(
            task, fitted, npp.ForecastOptions(mainshocks=smallest, n_catalogs=500)
        )
        panels += [
            replace(p, title=f"{region}: {p.title}") for p in against_observed(issued).panels
        ]
        rows += [
            {
                "region": region,
                "model": f"`{row.Index}`",
                "forecasts": issued.periods.period.nunique(),
                "in the 95% interval": f"{row.coverage_95:.0%}",
                "too low, too high": f"{row.too_low}, {row.too_high}",
                "RPS": f"{row.rps:.1f}",
            }
            for row in issued.comparison().itertuples()
        ]
    draw(Chart("", "", panels, 3)).savefig(ROOT / "docs" / "mainshocks.png", dpi=90)
    return rows


def mainshock_choice() -> Rows:
    rows: Rows = []
    for region, (file, smallest) in LARGE_EVENTS.items():
        catalog, chosen = npp.read_catalog(data_file(f"world/{file}.csv.gz")), []
        times, magnitudes = catalog.times, catalog.magnitudes
        for row in np.flatnonzero(magnitudes >= smallest):
            if magnitudes[row] == magnitudes[np.abs(times - times[row]) <= 30].max():
                for now in times[row] + np.array([1, 3]):
                    leading = active_sequences(catalog.subset(times <= now), now)[0]
                    chosen.append(leading.mainshock == row)
        rows.append(
            {
                "catalog": region,
                "large events": f"M{smallest:g}+",
                "advisories": len(chosen),
                "for that event": sum(chosen),
            }
        )
    return rows


TABLES = [over_the_best, time_scores, recast, ablation, detection, synthetic, synthetic_magnitudes]
TABLES += [paper_network, stockman, approximations, coverage, after_mainshocks, mainshock_choice]
TABLES += [pictures, *space_results.TABLES, *many_sequences.RESULTS, *aftershock_results.TABLES]
TABLES += [*operational_results.TABLES, *driven_results.RESULTS]

if __name__ == "__main__":
    rebuild(TABLES, __doc__)
