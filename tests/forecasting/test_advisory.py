"""`npp aftershocks`: the choice of mainshock and zone, the counts, and the files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import npp
from baselines import ETAS, Poisson, SequenceETAS, SpaceTimeETAS
from baselines.etas.sequence.counting import count_aftershocks
from baselines.etas.sequence.filtering import CatalogFilter
from baselines.etas.sequence.priors import SequencePrior
from baselines.etas.sequence.process import MagnitudeLimits, Parameters
from baselines.etas.sequence.simulation import continue_sequences
from npp.data.split import Window
from npp.forecasting.usgs import forecast_json
from npp.io.storage import to_json

COLUMNS = ["time", "magnitude", "latitude", "longitude"]
MAINSHOCK = ("2021-03-04T10:00:00", 6.4, -30.0, 179.95)
LIMITS = MagnitudeLimits(edge=2.95, step=0.1, m_mainshock=4.5)


def located(*rows):
    return npp.read_catalog(pd.DataFrame(rows, columns=COLUMNS))


def sequence(n_aftershocks, longitude=-179.95):
    """A day of aftershocks, which by default lie across the date line from their mainshock."""
    rng = np.random.default_rng(0)
    ages = pd.to_timedelta(np.geomspace(0.05, 1, n_aftershocks), "D").round("s")
    sizes = (2.95 + rng.exponential(0.43, n_aftershocks)).clip(3, 5.5).round(1)
    times = (pd.Timestamp(MAINSHOCK[0]) + ages).strftime("%Y-%m-%dT%H:%M:%S")
    return [MAINSHOCK, *((t, m, -30.05, longitude) for t, m in zip(times, sizes, strict=True))]


def week(advisory, magnitude):
    return advisory.table.query("period == '1 Week' and magnitude == @magnitude").iloc[0]


def test_only_the_zone_counts_and_it_crosses_the_date_line():
    near, far = (
        npp.advise(located(*sequence(120, longitude)), SequenceETAS(), **options)
        for longitude, options in (
            (-179.95, {"n_catalogs": 300}),
            (178.0, {"n_catalogs": 300, "mainshock": "2021-03-04"}),
        )
    )
    assert near.radius == pytest.approx(36.7, abs=0.1)
    assert (near.observed(3), far.observed(3)) == (120, 0)
    assert week(near, 3).q50 > 10 * max(week(far, 3).q50, 1)


def test_events_after_now_change_nothing():
    rows, options = sequence(60), {"n_catalogs": 200, "now": "2021-03-04T16:00:00"}
    whole = located(*rows, ("2021-03-06T00:00:00", 7.0, -30.0, 179.9))
    cut = located(*(row for row in rows if row[0] < options["now"]))
    first, second = (npp.advise(catalog, SequenceETAS(), **options) for catalog in (whole, cut))
    pd.testing.assert_frame_equal(first.probabilities, second.probabilities)


def certain_after_an_m6():
    """Next to no aftershock has aftershocks of its own, so the counts follow Omori's law."""
    generic = SequencePrior.generic("global-average", LIMITS, background=1e-9)
    means = Parameters(*generic.mean)._replace(a_mainshock=-2.0, a_others=-9, p=1.1, log_c=-2)
    prior = SequencePrior(np.array(means), np.full(len(means), 1e-4))
    history = CatalogFilter(
        npp.Catalog([0.0], [6.0]), 0.0, LIMITS._replace(m_mainshock=6.0), prior, 256
    )
    return history, history.at(1e-9)


def test_counts_are_omoris_also_below_the_threshold_and_while_events_go_unrecorded():
    plan, stops = npp.SimulationPlan(Window(1e-9, 7), 2000, 5.95, 5000), np.array([0, 0.01, 7.0])
    rng, sizes = np.random.default_rng(0), [2.0, 3.0, 4.0]
    counts, _ = count_aftershocks(*certain_after_an_m6(), plan, stops, sizes, rng, npp.Runtime())
    areas = [quad(lambda t: (t + 0.01) ** -1.1, 0, stop)[0] for stop in stops]
    expected = np.outer(areas, 10 ** (-2.0 + 6.0 - np.array(sizes)))
    assert counts.mean(0) == pytest.approx(expected, rel=0.06)


def test_counts_and_censoring_are_those_of_the_simulated_events():
    plan, stops = npp.SimulationPlan(Window(1e-9, 7), 40, 5.95, 70), np.array([0, 0.5, 7.0])
    state, rng = certain_after_an_m6(), np.random.default_rng(0)
    counts, censored = count_aftershocks(*state, plan, stops, [4.0, 3.0], rng, npp.Runtime())
    (same,) = np.random.default_rng(0).spawn(1)
    events = continue_sequences(*state, plan, same, stops, True)[0]
    for index, stop in enumerate(stops):
        for column, size in enumerate((4.0, 3.0)):
            assert (counts[:, index, column] == events.counts(size, until=1e-9 + stop)).all()
    assert (censored[:, 2] == events.censored).all() and 0 < events.censored.mean() < 1
    assert censored[:, 1].sum() < censored[:, 2].sum()


def test_a_file_with_only_the_mainshock_gives_the_generic_advisory_and_the_usgs_layout(cli):
    pd.DataFrame([MAINSHOCK], columns=COLUMNS).to_csv("<b>.csv", index=False)
    code, out, err = cli("aftershocks", "<b>.csv", "n_catalogs=400", "output_dir=out")
    assert code == 0 and "generic" in err and "larger than M6.4" in out
    page = Path("out/advisory.html").read_text()
    assert "no official warning" in page and "<b>" not in page and "30.00°S 179.95°E" in page
    document = json.loads(Path("out/forecast.json").read_text())
    start = pd.Timestamp(MAINSHOCK[0]).value // 10**6
    periods = document["forecast"]
    assert [(p["label"], p["timeStart"], (p["timeEnd"] - start) / 864e5) for p in periods] == [
        ("1 Day", start, 1),
        ("1 Week", start, 7),
        ("1 Month", start, 30),
        ("1 Year", start, 365),
    ]
    assert document["observations"] == [{"magnitude": m, "count": 0} for m in range(3, 9)]
    chances = np.array([[cell["probability"] for cell in p["bins"]] for p in periods])
    assert (np.diff(chances, axis=0) >= 0).all() and (np.diff(chances, axis=1) <= 0).all()
    # Of mainshocks, about one in twenty is followed by a larger event within a week.
    assert 0.02 < periods[1]["aboveMainshockMag"]["probability"] < 0.15
    assert all(c["p95minimum"] <= c["median"] <= c["p95maximum"] for c in periods[1]["bins"])
    assert "already holds" in cli("aftershocks", "<b>.csv", "output_dir=out")[2]


def test_a_file_without_locations_or_dates_gives_an_advisory_that_says_so(cli):
    Path("plain.csv").write_text("time,magnitude\n0,5.8\n0.1,3.4\n0.3,4.1\n0.7,3.0\n")
    code, _, err = cli("aftershocks", "plain.csv", "n_catalogs=200", "output_dir=out")
    assert code == 0 and "no locations" in err and "needs dates" in err
    assert {path.name for path in Path("out").iterdir()} == {
        "advisory.html",
        "advisory_public.html",
        "advisory.csv",
        "issued_advisory.json",
        "issued_advisory.npz",
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mainshock": "2021-03-01"}, "nearest is M6.4"),
        ({"now": "2020-01-01"}, "no event until"),
        ({"m_cut": 6.5}, "above the mainshock"),
        ({"m_max": 6.0}, "must be above the mainshock"),
        ({"radius": -1.0}, "radius"),
        ({"radius": 1e6}, "at most 10,000 km"),
        ({"n_catalogs": 10**9}, "at most 1,000,000"),
        ({"model": "etas"}, "gives no advisories"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(npp.InputError, match=message):
        npp.advise(located(*sequence(5)), **{"model": SequenceETAS()} | options)


def test_local_coordinates_make_a_zone(cli):
    rows = [(t, m, 0.1 * i, 50.0) for i, (t, m, *_) in enumerate(sequence(30))]
    rows += [(t, 3.1, 100.0, 150.0) for t, *_ in sequence(9)[1:]]
    pd.DataFrame(rows, columns=["time", "mag", "x (km)", "y (km)"]).to_csv("xy.csv", index=False)
    catalog = npp.read_catalog("xy.csv")
    wide, narrow = (
        npp.advise(catalog, SequenceETAS(), n_catalogs=100, radius=r) for r in (None, 1.05)
    )
    assert (wide.observed(3), narrow.observed(3)) == (30, 10)
    peak = wide.map.grid.origins[wide.map.shares.argmax()]
    assert np.hypot(*(peak - [1.5, 50])) < 3
    assert "around x = 0 km, y = 50 km" in npp.show(wide).report.lead
    assert "regionCenterLat" not in forecast_json(wide, "m")["model"]["parameters"]


@pytest.mark.parametrize(
    "model", [ETAS(), pytest.param(SpaceTimeETAS(), marks=pytest.mark.slow)], ids=["etas", "space"]
)
def test_any_model_that_simulates_gives_an_advisory(located_task, model):
    advisory = npp.advise(
        located_task.catalog, model, m_cut=1.0, radius=150.0, n_catalogs=50, m_max=6.0
    )
    assert model.fitted is None and not advisory.counts_missed and advisory.counts.any()
    assert type(model).__name__ in npp.show(advisory).report.answer


@pytest.mark.parametrize("model", [ETAS(), Poisson()], ids=["etas", "poisson"])
def test_a_model_without_priors_refuses_a_zone_with_too_few_events(model):
    with pytest.raises(npp.InputError, match="needs at least 20, not 3"):
        npp.advise(located(*sequence(2)), model)


@pytest.mark.parametrize(("now", "warns"), [("2021-03-20", False), ("2024-01-01", True)])
def test_a_lone_mainshock_of_long_ago_says_that_the_background_is_a_guess(now, warns):
    advisory = npp.advise(located(MAINSHOCK), npp.NeuralAftershocks(), now=now, n_catalogs=50)
    assert any("region's usual rate" in alert for alert in advisory.alerts) == warns


def test_dates_without_times_give_an_advisory_unless_the_model_must_fit_a_kernel_to_them():
    catalog = located(*((time[:10], *rest) for time, *rest in sequence(30)))
    advisory = npp.advise(catalog, npp.NeuralAftershocks(), n_catalogs=50)
    assert any("times are precise enough" in alert for alert in advisory.alerts)
    with pytest.raises(npp.InputError, match="29 of 31 events share their time"):
        npp.advise(catalog, ETAS())


def test_a_deep_mainshock_is_shown_as_one():
    catalog = npp.read_catalog(pd.DataFrame([MAINSHOCK], columns=COLUMNS).assign(depth=640))
    report = npp.show(npp.advise(catalog, SequenceETAS(), n_catalogs=100)).report
    assert "640 km deep" in report.title and "640 km deep" in report.alerts[0]
    assert "may be felt" not in report.answer


def test_the_usgs_layout_has_the_region_and_the_law_of_each_count():
    rows = [(MAINSHOCK[0], 6.0, -30.0, 180.05), *sequence(20)[1:]]
    document = json.loads(
        to_json(forecast_json(npp.advise(located(*rows), SequenceETAS(), n_catalogs=1000), "m"))
    )
    parameters, period = document["model"]["parameters"], document["forecast"][2]
    centre = [parameters[f"region{key}"] for key in ("Type", "CenterLat", "CenterLon")]
    assert centre == ["circle", -30.0, -179.95] and 0.6 < parameters["b"] < 1.4
    assert document["nextForecastTime"] == document["forecast"][0]["timeEnd"]
    levels = document["fractileProbabilities"]
    for cell in period["bins"]:
        values = dict(zip(levels, cell["fractileValues"], strict=True))
        assert [values[q] for q in (0.025, 0.5, 0.975)] == [
            cell[k] for k in ("p95minimum", "median", "p95maximum")
        ]
        bars = dict(zip(document["barLabels"], cell["barPercentages"], strict=True))
        assert bars[0] == pytest.approx(100 - 100 * cell["probability"], abs=0.51)
        assert sum(bars.values()) == pytest.approx(100, abs=3)
    # An event of the mainshock's own size counts, so here the two are the same.
    larger, m6 = period["aboveMainshockMag"], period["bins"][3]
    assert larger["probability"] > 0 and larger == {key: m6[key] for key in larger}


def test_few_simulations_give_no_false_certainty():
    for n_catalogs, expected in ((1, "1 in 1"), (200, "< 0.5%")):
        advisory = npp.advise(
            located(*sequence(30)), SequenceETAS(), n_catalogs=n_catalogs, m_max=6.5
        )
        report = npp.show(advisory).report
        cells = str(report.figures_and_tables[0].columns)
        assert expected in cells and ("> 99%" in cells) == (n_catalogs > 1) != bool(report.alerts)


def test_the_default_cap_of_an_advisory_grows(monkeypatch):
    monkeypatch.setattr("npp.forecasting.advisory.ZONE_MAX_EVENTS", 30)
    grown, fixed = (
        npp.advise(
            located(*sequence(30)), SequenceETAS(), n_catalogs=100, m_max=6.5, max_events=cap
        )
        for cap in (None, 30)
    )
    assert fixed.table.n_censored.max() > 50 and grown.table.n_censored.max() <= 3


def test_the_reference_file_of_two_sites(real):
    advisory = npp.advise(npp.read_catalog(real / "cases/two_sites_xy.csv"), SequenceETAS())
    larger = advisory.table.query("period == '1 Week' and larger").probability.item()
    assert len(advisory.aftershocks) == 17 and larger == pytest.approx(0.006, abs=0.003)
