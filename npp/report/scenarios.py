"""Adds to a forecast's public page its scenarios, and what a forecast from covariates assumes."""

from dataclasses import replace

import numpy as np

from npp.core.covariate_charts import covariate_panels
from npp.core.figures import Chart, FigureOrTable, Layer, Panel, Rounded, Table
from npp.data.catalog_task import CatalogTask
from npp.data.covariates import Covariates
from npp.data.split import Window
from npp.forecasting.forecast import Forecast, Scenarios
from npp.report import uncertain, wording
from npp.report.contents import Report

_NO_SAFETY_ASSESSMENT = (
    "This is no safety assessment. It extends the small earthquakes so far by a statistical law, "
    "and knows nothing of faults or of shaking. At several sites the largest came after a shut-in."
)
_RESTS_ON_ASSUMPTIONS = (
    "The effect of such a change rests on the model's assumptions, and may be far larger or "
    "smaller than is shown."
)


def with_assumptions(report: Report, issued: Forecast, task: CatalogTask) -> Report:
    """Say on the page of a forecast from covariates what it assumes."""
    (window,), m_max = issued.options.periods(task), issued.periods.m_max.iloc[0]
    largest = task.until(window.start).catalog.magnitudes.max()
    assumed = (
        f"{uncertain.magnitude(m_max)}. This is an assumption, and no physical limit. The largest "
        f"so far is {uncertain.magnitude(largest)}."
    )
    facts = {"Largest earthquake allowed for": assumed}
    if untried := issued.untried():
        facts["Not yet tried here"] = " ".join([*untried, _RESTS_ON_ASSUMPTIONS])
    return replace(report, facts=report.facts | facts | {"Limits": _NO_SAFETY_ASSESSMENT})


def with_scenarios(report: Report, issued: Forecast, scenarios: Scenarios) -> Report:
    """Put the scenarios side by side, in place of the chances of the first alone."""
    names, (window,) = list(scenarios.table.model.unique()), issued.options.periods(issued.task)
    leading, first = issued.options.leading(names), next(iter(scenarios.plans))
    public: list[FigureOrTable] = [_table(issued, scenarios, leading, window)]
    public.append(_chart(issued, scenarios, leading, window))
    others = [
        replace(_table(issued, scenarios, name, window), title=f"Scenarios of {name}")
        for name in names
        if name != leading
    ]
    for_all, (details, *rest) = report.parts
    public += [item for item in for_all if item.title != wording.CHANCES_TITLE]
    details = replace(details, caption=f"{details.caption} The scenario is “{first}”.")
    answer = report.answer
    if issued.options.leading(list(issued.periods.model)) in names:
        answer = f"Under the scenario “{first}”: {answer}"
    return replace(
        report, answer=answer, figures_and_tables=[*public, *others, details, *rest], public=public
    )


def _table(issued: Forecast, scenarios: Scenarios, name: str, window: Window) -> Table:
    rows = []
    for row in scenarios.table[scenarios.table.model == name].to_dict("records"):
        cells = {"scenario": row["scenario"]} | _means(scenarios.plans[row["scenario"]], window)
        cells |= {"earthquakes": uncertain.quantile(row, "q50")}
        cells |= {"very likely": uncertain.interval(row)}
        rows.append(cells | uncertain.chances(row, issued.options.n_catalogs))
    caption = (
        "The median number of earthquakes, its 95% interval, and the chance of one or more from "
        f"each size.{wording.whose_forecast(name)}"
    )
    return Table.of("Scenarios", caption, rows, headline=True)


def _means(plan: Covariates, window: Window) -> dict[str, Rounded]:
    means = plan.durations(window) @ np.nan_to_num(plan.values) / window.length
    return {f"mean {name}": Rounded.of(m, ".4g") for name, m in zip(plan.names, means, strict=True)}


def _chart(issued: Forecast, scenarios: Scenarios, name: str, window: Window) -> Chart:
    axis, layers = issued.task.axis, []
    growth = scenarios.growth[scenarios.growth.model == name]
    for scenario, rows in growth.groupby("scenario", sort=False):
        time = rows.time.to_numpy()
        low, median, high = rows[["q2.5", "q50", "q97.5"]].to_numpy(float).T
        layers += [Layer("band", time, None, str(scenario), low, high)]
        layers += [Layer("line", time, median, str(scenario))]
    shown = Window(max(window.start - window.length, issued.task.split.train_start), window.end)
    panels = [
        Panel(layers, axis.unit or "", "earthquakes so far"),
        *covariate_panels(scenarios.plans, shown, axis),
    ]
    caption = (
        "Each scenario's median number with its 95% band, and its plan after what came before."
    )
    return Chart("The scenarios through time", caption, panels)
