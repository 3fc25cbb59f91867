"""The worldwide backtest of advisories, whose forecasts stay under outputs/results, and a swarm."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import pandas as pd
from fits import side_by_side
from pages import ROOT, Rows, data_file

import npp
from baselines import ReasenbergJones, SequenceETAS
from npp.core.figures import Chart
from npp.data.magnitudes import at_least
from npp.forecasting.backtest_results import Backtest
from npp.report.drawing import draw
from npp.report.tables import with_interval

# The file, m_cut, and the smallest mainshock.
CATALOGS = {
    "worldwide": ("world/global", 5.0, 6.8),
    "California": ("located/comcat", 2.5, 5.0),
    "Italy": ("located/italy", 2.5, 4.8),
    "inland Japan": ("world/japan_inland", 2.5, 5.5),
    "Turkey": ("world/turkey", 3.2, 5.0),
    "Alaska": ("world/alaska", 3.0, 6.0),
}
MODELS: dict[str, Callable[[], Any]] = {
    "reasenberg_jones": ReasenbergJones,
    "reasenberg_jones_bayes": partial(ReasenbergJones, bayesian=True),
    "etas_sequence": SequenceETAS,
    "neural_aftershocks": npp.NeuralAftershocks,
}
# The days of the advisories for a swarm, which all but stopped on 18 December.
LA_PALMA = {
    "2021-09-30": "is about to grow",
    "2021-10-04": "grows",
    "2021-10-10": "grows",
    "2021-11-10": "is at its height",
    "2021-12-17": "is about to end",
    "2021-12-21": "ended 3 days ago",
    "2021-12-25": "ended 7 days ago",
    "2022-01-01": "ended 14 days ago",
    "2022-01-17": "ended 30 days ago",
}


def backtest_of(catalog: str, model: str) -> Backtest:
    file, m_cut, magnitude = CATALOGS[catalog]
    events = npp.read_catalog(data_file(f"{file}.csv.gz"))
    options = npp.BacktestOptions("2012-01-01", magnitude)
    return npp.backtest(events, {model: MODELS[model]()}, options, m_cut=m_cut)


def _stored(job: tuple[str, str]) -> pd.DataFrame:
    path = ROOT / "outputs" / "results" / "backtests" / f"{job[0]}, {job[1]}.csv"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        backtest_of(*job).forecasts.to_csv(path, index=False)
    return pd.read_csv(path).assign(catalog=job[0])


@cache
def _together() -> Backtest:
    """One earthquake can be a mainshock in two catalogs, and then counts in both."""
    jobs = [(catalog, model) for model in MODELS for catalog in CATALOGS]
    side_by_side(_stored, jobs)
    forecasts = pd.concat(map(_stored, jobs), ignore_index=True)
    # A mainshock is known by its time, so set the catalogs a microsecond apart.
    offsets = pd.to_timedelta(pd.factorize(forecasts.catalog)[0], "us")
    times = pd.to_datetime(forecasts.mainshock_time, format="ISO8601")
    forecasts["mainshock_time"] = times + offsets
    return Backtest(forecasts, "six catalogs", 2.5, 4.8, 2000)


def backtest_by_catalog() -> Rows:
    scored, rows = _together().scored, []
    for catalog, (_, m_cut, magnitude) in CATALOGS.items():
        mine = scored[scored.catalog == catalog]
        means = mine.groupby("model", sort=False).log_crps.mean()
        rows.append(
            {"catalog": catalog, "`m_cut`": m_cut}
            | {"mainshocks": f"{mine.mainshock_time.nunique()} of M{magnitude:g}+"}
            | {f"`{model}`": f"{mean:.3f}" for model, mean in means.items()}
        )
    return rows


def backtest_scores() -> Rows:
    return [
        {
            "forecasts": f"{row.n_forecasts:,.0f} busy" if busy else f"all {row.n_forecasts:,.0f}",
            "model": f"`{name}`",
            "log CRPS": f"{row.log_crps:.3f}",
            "gain over `etas_sequence`": with_interval(row.gain, row.low, row.high)
            * (name != "etas_sequence"),
            "in the 95% interval": f"{row.coverage:.1%}",
        }
        for busy in (False, True)
        for name, row in _together().comparison(busy=busy).iterrows()
    ]


def backtest_chances() -> Rows:
    report = npp.show(_together(), "Reliability").report
    (chart,) = (each for each in report.figures_and_tables if isinstance(each, Chart))
    draw(chart, MODELS).savefig(ROOT / "docs" / "reliability.png", dpi=90)
    rows: Rows = []
    for event, meaning in (("large", "within 1 of the mainshock"), ("larger", "at least as large")):
        found = _together().reliability(event)
        share, low, high = found[["share", "low", "high"]].to_numpy()[0]
        rows.append(
            {"event": meaning, "happened in": with_interval(share, low, high, ".1%")}
            | {f"`{row.model}`": f"{row.chance:.1%}" for row in found.itertuples()}
        )
    return rows


def backtest_headline() -> Rows:
    every, busy = _together().comparison(), _together().comparison(busy=True)
    return [
        {
            "model": f"`{name}`",
            "log CRPS": f"{every.log_crps[name]:.3f}",
            "in busy sequences": f"{busy.log_crps[name]:.3f}",
            "counts in the 95% interval": f"{every.coverage[name]:.0%}",
        }
        for name in MODELS
    ]


def la_palma() -> Rows:
    catalog, rows = npp.read_catalog(data_file("world/la_palma.csv.gz")), []
    for day, stage in LA_PALMA.items():
        advisory = npp.advise(catalog, npp.NeuralAftershocks(), now=day)
        felt = catalog.subset(advisory.in_zone(catalog) & at_least(catalog.magnitudes, 3.0))
        row = {"from": day, "the swarm": stage}
        for _, each in advisory.table.query("magnitude == 3 and not larger").iterrows():
            window = npp.Window(advisory.start, advisory.start + each.days)
            came = f"; {window.count(felt.times):,}" * bool(window.end <= catalog.times[-1])
            row[each.period] = f"{each.q50:,} [{each['q2.5']:,}, {each['q97.5']:,}]{came}"
        rows.append(row)
    return rows


TABLES = [backtest_scores, backtest_by_catalog, backtest_chances, backtest_headline, la_palma]
