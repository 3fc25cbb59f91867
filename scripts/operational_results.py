"""The tables of docs/operational.md: daily maps, and counts after mainshocks."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from fits import side_by_side
from pages import REGIONS, ROOT, Rows, data_file, located_task, regional_task

import npp
from baselines import SequenceETAS, SpaceTimeETAS
from npp.data.space.grid import Grid
from npp.data.space.locations import coordinates_of
from npp.data.space.region import Region
from npp.forecasting.gridded import GriddedForecast, expected_map
from npp.forecasting.map_scores import score_map
from npp.forecasting.period import forecast_period
from npp.neural.operational.pretrained import shipped_kernels
from npp.report.drawing import draw
from npp.report.map_charts import forecast_maps

_MODELS: Any = {"operational": npp.Operational, "etas_space": SpaceTimeETAS}
_FEWEST_SHARED = 100
_CATALOGS_FOR_A_MAP, _CATALOGS_FOR_A_TOTAL = 10_000, 1000
_SHORT_CATALOGS = ("located/comcat", "located/italy", "world/japan_inland")
_DAYS_IN_A_BLOCK, _RESAMPLES = 7, 4000


class Experiment(NamedTuple):
    """This asks for a map of each UTC day from `start` to `end`, by models fitted before `start`.

    Attributes:
        m_scored: The lower edge of the first bin that is scored.
        quiet_step: Of the days without a target, one in so many is forecast, and stands for all.
    """

    file: str
    m_cut: float
    m_scored: float
    train_start: str | None
    start: str
    end: str
    region: str | None = None
    quiet_step: int = 1


ARCHIVE = Experiment("located/comcat", 2.5, 3.95, "1981", "2012-10-01", "2018-07-01", "comcat")
UNSEEN = {
    "Costa Rica": Experiment("world/costa_rica", 2.5, 3.95, None, "2018", "2021-10-01", None, 8),
    "New Zealand": Experiment("world/kaikoura", 3.2, 4.25, None, "2016", "2017-02-14", None, 3),
}
SMALLER = Experiment("located/scedc", 2.0, 3.45, "1985", "2005", "2009", "scedc", 10)


def _task(experiment: Experiment) -> Any:
    """The targets begin where bins of 0.1 lead up to the scored ones. So many can be counted."""
    file, m_cut, _, train_start, start, end, region, _ = experiment
    return npp.CatalogTask.of(
        npp.read_catalog(data_file(f"{file}.csv.gz")),
        m_cut=m_cut,
        m_target=round(m_cut + 0.05, 2),
        train_start=train_start,
        test_start=start,
        end=end,
        region=region and data_file(f"located/{region}_region.csv"),
    )


def _csep_cells(grid: Grid) -> Any:
    from csep.core.regions import california_relm_region

    cells = grid.cells_at(california_relm_region().midpoints())
    assert (cells >= 0).all()
    return np.isin(np.arange(grid.n_cells), cells)


def _map(model: Any, task: Any, day: float, grid: Grid, n_catalogs: int) -> Any:
    window, options = npp.Window(day, day + 1), npp.ForecastOptions(True, n_catalogs=n_catalogs)
    plan = npp.SimulationPlan(window, m_max=options.m_max_at(task, day))
    found = expected_map(model, task, plan, grid)
    return (
        found or forecast_period(model, task, window, options, [int(day)], None, grid, None).gridded
    )


def _daily_scores(job: tuple[Experiment, str, int]) -> pd.DataFrame:
    """Score one model on the first or the second half of the days."""
    experiment, name, half = job
    path = ROOT / "outputs/results/daily" / f"{'_'.join(map(str, job[0]))}/{name}_{half}.csv"
    if path.exists():
        return pd.read_csv(path, index_col="day")
    task = _task(experiment)
    model, grid = _MODELS[name]().fit(task), Grid.over(task.located.region, 0.1)
    events, counted = task.catalog, np.ones(grid.n_cells, bool)
    if experiment == ARCHIVE:
        events, counted = npp.read_catalog(data_file("next_day/observed.csv")), _csep_cells(grid)
    events = events.subset(events.magnitudes >= experiment.m_scored - 1e-6)
    rows = []
    for day in np.array_split(np.arange(task.split.test_start, task.split.end - 0.5), 2)[half]:
        observed = events.subset((events.times >= day) & (events.times < day + 1))
        row = {"day": int(day), "observed": 0, "expected": 0.0, "joint_ll": 0.0}
        if len(observed) or day % experiment.quiet_step == 0:
            n_catalogs = _CATALOGS_FOR_A_MAP if len(observed) else _CATALOGS_FOR_A_TOTAL
            found: GriddedForecast = _map(model, task, day, grid, n_catalogs)
            first = int(np.searchsorted(found.bins, experiment.m_scored - 1e-6))
            shares, bins, by_size = (
                found.shares * counted,
                found.bins[first:],
                found.by_size[first:],
            )
            score = score_map(replace(found, shares=shares, bins=bins, by_size=by_size), observed)
            weight = 1 if len(observed) else experiment.quiet_step
            row |= {"observed": len(score.log_rates), "expected": weight * score.expected}
            row |= {"joint_ll": weight * score.log_likelihood}
        rows.append(row)
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows).to_csv(path, index=False)
    return pd.read_csv(path, index_col="day")


def _scores(*pairs: tuple[Experiment, str]) -> list[pd.DataFrame]:
    halves = side_by_side(_daily_scores, [(*pair, half) for pair in pairs for half in (0, 1)])
    return [pd.concat(halves[first : first + 2]) for first in range(0, len(halves), 2)]


def _gain(mine: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, Any]:
    """Give the gain per earthquake on the shared days, with an interval from resampling weeks."""
    days = mine.index.intersection(theirs.index)
    mine, theirs = mine.loc[days], theirs.loc[days]
    assert mine.observed.equals(theirs.observed)
    weeks = days // _DAYS_IN_A_BLOCK
    gains, counts = (
        x.groupby(weeks).sum().to_numpy() for x in (mine.joint_ll - theirs.joint_ll, mine.observed)
    )
    drawn = np.random.default_rng(0).integers(len(gains), size=(_RESAMPLES, len(gains)))
    low, high = np.quantile(gains[drawn].sum(axis=1) / counts[drawn].sum(axis=1), [0.025, 0.975])
    return {
        "days": f"{len(days):,}",
        "targets": int(counts.sum()),
        "gain": f"{gains.sum() / counts.sum():+.2f} [{low:+.2f}, {high:+.2f}]",
        "expected": f"{mine.expected.sum():.0f}, {theirs.expected.sum():.0f}",
    }


def _draw_map() -> None:
    task = located_task("ComCat")
    options = npp.ForecastOptions(start="2019-07-07", n_catalogs=1000)
    issued = npp.forecast(task, {"operational": npp.Operational().fit(task)}, options)
    draw(forecast_maps(issued)[0]).savefig(ROOT / "docs" / "map.png", dpi=90)


def csep_archive() -> Rows:
    _draw_map()
    ours, etas_space = _scores((ARCHIVE, "operational"), (ARCHIVE, "etas_space"))
    archive = pd.read_csv(data_file("next_day/daily_scores.csv.gz"), parse_dates=["date"])
    archive = archive.drop_duplicates(["model", "date"])  # it lists some days twice
    archive.index = (archive.date - pd.Timestamp("1970-01-01")).dt.days
    rivals = {
        str(name): scores
        for name, scores in archive.groupby("model")
        if scores.observed[scores.index.isin(ours.index)].sum() >= _FEWEST_SHARED
    }
    rows = [{"over": name} | _gain(ours, scores) for name, scores in rivals.items()]
    rows.sort(key=lambda row: float(row["gain"].split()[0]))
    return [{"over": "our `etas_space`"} | _gain(ours, etas_space), *rows]


def unseen_regions() -> Rows:
    return [
        {"region": region, "from": f"M{each.m_scored:g}"}
        | _gain(*_scores((each, "operational"), (each, "etas_space")))
        for region, each in UNSEEN.items()
    ]


def smaller_history() -> Rows:
    cuts = (3.0, 2.5, 2.0)
    usual, *others = _scores(*((SMALLER._replace(m_cut=m_cut), "operational") for m_cut in cuts))
    return [
        {"`m_cut`": m_cut} | _gain(scores, usual)
        for m_cut, scores in zip(cuts[1:], others, strict=True)
    ]


def _location_gains(n_fitted: int) -> list[float]:
    """Average the gains of the classical kernels and of the network's over `etas_space`."""
    scores = []
    for file, year in product(_SHORT_CATALOGS, (2012, 2013, 2014)):
        whole = npp.read_catalog(data_file(f"{file}.csv.gz"), start=f"{year}-01-01")
        catalog = whole.subset(slice(n_fitted + 400))
        val, test = (catalog.axis.label(catalog.times[n]) for n in (n_fitted // 2, n_fitted))
        region = Region.around(coordinates_of(whole)[0], local=False)
        task = npp.CatalogTask.of(catalog, m_cut=2.5, val_start=val, test_start=test, region=region)
        network = shipped_kernels()
        zeroed = {name: 0 * network.weights[name] for name in ("weight_3", "bias_3", "bias_shapes")}
        classical = replace(network, weights=network.weights | zeroed)
        with mock.patch("npp.neural.operational.model.shipped_kernels", return_value=classical):
            without = npp.Operational().fit(task)
        models = SpaceTimeETAS().fit(task), without, npp.Operational().fit(task)
        scores.append([model.score(task).location_score.mean() for model in models])
    base, *others = np.mean(scores, axis=0)
    return [other - base for other in others]


def short_catalogs() -> Rows:
    sizes = (30, 150, 800)
    return [
        {
            "events fitted": n,
            "classical kernels": f"{gains[0]:+.2f}",
            "`operational`": f"{gains[1]:+.2f}",
        }
        for n, gains in zip(sizes, side_by_side(_location_gains, sizes), strict=True)
    ]


def _after_mainshocks(region: str) -> pd.DataFrame:
    task, models = (
        regional_task(region),
        {"operational": npp.Operational, "etas_sequence": SequenceETAS},
    )
    fitted: Any = {name: model().fit(task) for name, model in models.items()}
    options = partial(npp.ForecastOptions, start="2012-01-01", n_catalogs=500)
    return npp.forecast(task, fitted, options(mainshocks=REGIONS[region][1])).periods


def operational_counts() -> Rows:
    periods = dict(zip(REGIONS, side_by_side(_after_mainshocks, REGIONS), strict=True))
    periods["both"] = pd.concat(periods.values())
    return [
        {
            "region": region,
            "model": f"`{name}`",
            "forecasts": len(own),
            "in the 95% interval": f"{own.observed.between(own['q2.5'], own['q97.5']).mean():.0%}",
            "log CRPS": f"{own.log_crps.mean():.3f}",
        }
        for region, table in periods.items()
        for name, own in table.groupby("model", sort=False)
    ]


TABLES = [csep_archive, unseen_regions, smaller_history, short_catalogs, operational_counts]
