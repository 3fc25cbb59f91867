"""When a forecast begins, and what its reader is told before the answer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import ETAS, Poisson, SequenceETAS, SmoothedSeismicity
from npp.data.axis import TimeAxis
from npp.data.space.grid import Grid
from npp.data.space.region import Region
from npp.forecasting.alerts import alerts
from npp.forecasting.consistency import consistency, pass_rates
from npp.forecasting.gridded import CellCounts
from npp.forecasting.silence import quiescence_warnings

BOX = [42, 43, 13, 14]
QUICK = ("models=[poisson]", "data.m_cut=3", "forecast.n_catalogs=100")
FEW = npp.ForecastOptions(n_catalogs=100)


def steady(*later):
    """Two events of M3+ a day in the box, for 100 days; then these, as day, size and longitude."""
    rng = np.random.default_rng(0)
    sizes = (2.95 + rng.exponential(0.43, 200)).round(1).clip(3, 5)
    days, longitudes = np.sort(rng.uniform(0, 100, 200)), rng.uniform(13.1, 13.9, 200)
    rows = [*zip(days, sizes, longitudes, strict=True), *later]
    frame = pd.DataFrame(rows, columns=["time", "magnitude", "longitude"])
    return frame.assign(latitude=np.append(rng.uniform(42.1, 42.9, 200), [42.5] * len(later)))


def start_of(folder):
    return pd.read_csv(f"{folder}/forecast.csv").start[0]


def test_a_forecast_starts_at_the_last_event_of_any_size_or_place(cli):
    steady((150, 1.2, 13.5), (200, 1.0, 20.0)).to_csv("a.csv", index=False)
    data = ("data.path=a.csv", f"data.region={BOX}".replace(" ", ""))
    assert cli("forecast", *data, *QUICK, "output_dir=new")[0] == 0
    assert npp.load_run("new").models["poisson"].result == pytest.approx(1, rel=0.01)
    assert cli("run", *data, *QUICK[:2], "output_dir=run")[0] == 0
    assert npp.load_run("run").task.split.end < 101
    assert cli("forecast", "run=run", QUICK[2], "output_dir=stored")[0] == 0
    assert start_of("new") == start_of("stored") == pytest.approx(200, abs=0.01)


@pytest.mark.slow
def test_now_sets_the_present(cli):
    steady().to_csv("a.csv", index=False)
    assert cli("forecast", "data.path=a.csv", *QUICK, "now=80", "output_dir=80")[0] == 0
    assert start_of(80) == 80 and "observed" not in Path("80/forecast.csv").read_text()
    code, _, err = cli("forecast", "run=80", "now=90")
    assert code == 2 and "give the file as data.path" in err

    assert cli("run", "data.path=a.csv", *QUICK[:2], "output_dir=run")[0] == 0
    for now in (90, 100.5, 130):
        code, out, _ = cli("forecast", "run=run", QUICK[2], f"now={now}", f"output_dir={now}")
        assert code == 0 and start_of(now) == now
        assert ("Is it up to date?" in out) == ("too quiet for poisson" in out) == (now == 130)
    assert out.index("too quiet") < out.index("expect about")
    page = Path("130/forecast.html").read_text()
    assert page.index("too quiet") < page.index('class="answer"') and page.count("too quiet") == 1


@pytest.mark.parametrize("command", [("forecast", "data.path=a.csv"), ("aftershocks", "a.csv")])
def test_events_that_were_not_read_are_not_taken_for_quiet(cli, command):
    steady().to_csv("a.csv", index=False)
    code, _, err = cli(*command, "data.end=80", "now=90")
    assert code == 2 and "Set only now" in err


def test_an_event_just_below_the_selected_depths_is_named():
    frame = steady((100.0, 6.5, 13.5)).assign(depth=[10] * 200 + [31])
    task = npp.CatalogTask.of(npp.read_catalog(frame, depth=[0, 30]), m_cut=3)
    (alert,) = npp.forecast(task, {"poisson": Poisson().fit(task)}, FEW).alerts
    assert alert.startswith("M6.5 of 100 days lies 1.0 km outside")


def test_counts_are_not_forecast_from_a_present_that_they_do_not_reach(cli):
    pd.DataFrame({"day": range(40), "cases": [1, 3, 0, 2] * 10}).to_csv("a.csv", index=False)
    words = ("forecast", "data=counts", "data.path=a.csv", QUICK[0], QUICK[2])
    assert cli(*words, "now=30", "output_dir=out")[0] == 0 and start_of("out") == 30
    assert "The counts end at 40" in cli(*words, "now=60")[2]


def test_a_silence_is_rarely_reported_where_the_model_is_right():
    rng, times = np.random.default_rng(0), np.arange(21.0)

    def reported(expected):
        return quiescence_warnings(times, expected, TimeAxis("days"), 3.0, "it")

    assert sum(len(reported(rng.exponential(size=20))) for _ in range(5000)) <= 5
    (text,) = reported(np.r_[np.ones(17), 9.0, 8.0, 7.0])
    assert "since 17 days it expected about 24 events of M3+, and 2 came" in text


def test_an_advisory_tells_of_a_swarm_that_has_ended_while_the_file_goes_on():
    swarm = steady(*((day, 3.0, 20.0) for day in range(101, 150)))
    swarm.loc[150, "magnitude"] = 5.3
    catalog, options = npp.read_catalog(swarm), {"n_catalogs": 100, "radius": 100}
    assert not npp.advise(catalog, SequenceETAS(), now=100, **options).alerts
    (alert,) = npp.advise(catalog, SequenceETAS(), **options).alerts
    assert "too quiet" in alert and "swarm" in alert


@pytest.mark.slow
@pytest.mark.parametrize("file", ["cases/swarm_that_ended.csv", "world/la_palma.csv.gz"])
def test_a_real_swarm_that_has_ended_is_warned_of_and_does_not_start_again(real, file):
    advisory = npp.advise(npp.read_catalog(real / file), SequenceETAS(), n_catalogs=1000)
    medians = advisory.table.query("magnitude == 3").set_index("period").q50
    assert "swarm" in advisory.alerts[0] and medians["1 Year"] < 13 * medians["1 Month"] < 1000


def test_the_quiet_tail_of_a_file_counts(real, cli):
    words = (f"data.path={real / 'cases/quiet_tail.csv'}", QUICK[0], QUICK[2])
    assert "From 2021-11-29 10:14:30" in cli("forecast", *words)[1]


@pytest.mark.parametrize("selection", ["region", "box"])
@pytest.mark.parametrize(
    ("event", "warning"),
    [
        ((100.0, 6.5, 14.1), "M6.5 of 100 days lies 8.2 km outside the region"),
        ((100.0, 4.5, np.nan), "M4.5 of 100 days has no location"),
        ((1.0, 5.2, np.nan), "M5.2 of 1 days has no location"),  # old, but the largest
        ((100.0, 6.5, 19.0), None),  # too far away to matter
        ((50.0, 3.4, 14.1), None),  # too small and old
    ],
)
def test_events_that_are_left_out_are_named_if_they_matter(event, warning, selection):
    catalog = npp.read_catalog(steady(event), box=BOX if selection == "box" else None)
    task = npp.CatalogTask.of(catalog, m_cut=3, region=BOX if selection == "region" else None)
    found = npp.forecast(task, {"poisson": Poisson().fit(task)}, FEW).alerts
    assert [text[: len(warning or "")] for text in found] == ([warning] if warning else [])


@pytest.mark.parametrize("region", [BOX, None], ids=["given", "drawn"])
def test_a_stored_run_warns_of_a_new_event_beyond_its_region(cli, region):
    task = npp.CatalogTask.of(npp.read_catalog(steady()), m_cut=3, region=region)
    config = {"data": {"_target_": "npp.read_catalog", "path": "old.csv"}}
    npp.compare(task, {"smoothed": SmoothedSeismicity()}, output_dir="run", config=config)
    steady((100.5, 6.5, 14.2)).to_csv("new.csv", index=False)
    code, out, _ = cli("forecast", "run=run", "data.path=new.csv", QUICK[2])
    assert code == 0 and out.index("M6.5 of 100.5 days lies") < out.index("expect about")


def test_an_advisory_names_a_large_aftershock_without_a_location():
    catalog = npp.read_catalog(steady((99.0, 6.0, 13.5), (100.0, 5.7, np.nan)))
    advisory = npp.advise(catalog, SequenceETAS(), n_catalogs=100)
    assert advisory.magnitude == 6.0
    assert any(text.startswith("M5.7 of 100 days has no location") for text in advisory.alerts)


@pytest.mark.parametrize(("mu", "disagree"), [(2.0, False), (9.0, True)])
def test_numbers_and_a_map_that_disagree_say_so(mu, disagree):
    task = npp.CatalogTask.of(npp.read_catalog(steady()), m_cut=3, test=False)
    fixed = {"mu": mu, "K": 1e-9, "alpha": 1.0, "c": 0.01, "p": 1.1}
    models = {"etas": ETAS(fixed=fixed).fit(task), "smoothed": SmoothedSeismicity().fit(task)}
    issued = npp.forecast(task, models, npp.ForecastOptions(horizon=10, n_catalogs=100))
    assert any("the map of smoothed holds 20." in text for text in issued.alerts) == disagree
    # Beside an answer that has its own map, a rival's is no cause for alarm.
    both = issued.maps | {"etas": issued.maps["smoothed"]}
    assert "disagree" not in str(alerts(task, models, issued.options, issued.periods, both))


def test_a_map_that_never_reached_an_event_does_not_pass():
    """All simulated events fall in one cell, which is right for one event of ten."""
    cells = CellCounts(Grid.over(Region.box([0, 10, 0, 10], local=True), 1.0), 3.0)
    ids, locations = np.arange(50), np.full((50, 2), 0.5)
    cells.add(npp.Simulations(ids, 0.0 * ids, np.full(50, 3.0), ids < 0, locations=locations))
    diagonal = np.arange(10)[:, None] + np.array([0.5, 0.5])
    observed = [diagonal, diagonal[1:], diagonal[:1], diagonal[:0]]
    periods = pd.DataFrame(consistency(cells, some, np.full(len(some), 3.0)) for some in observed)
    assert periods.spatial_quantile[0] == 1
    assert list(periods.spatial_verdict.dropna()) == ["inconclusive", "inconclusive", "pass"]
    assert pass_rates(periods.assign(delta_1=1, delta_2=1))["spatial"] == "1 of 3, 2 inconclusive"
