"""What the public reads of an advisory or a forecast, and what only the operator does."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import Poisson, SmoothedSeismicity
from npp.cli.run import publish
from npp.data.axis import TimeAxis
from npp.forecasting.issued import Issued, record_path
from npp.forecasting.magnitude_check import MagnitudeMismatch
from npp.forecasting.normal_rate import NormalRate
from npp.forecasting.usgs import forecast_json
from npp.report import uncertain, wording

COLUMNS = ["time", "magnitude", "latitude", "longitude"]


def advisory_after(magnitude, latitude=35.77, longitude=-117.6, **options):
    frame = pd.DataFrame([("2019-07-06T03:19:53", magnitude, latitude, longitude)], columns=COLUMNS)
    return npp.advise(npp.read_catalog(frame), npp.NeuralAftershocks(), n_catalogs=20, **options)


@pytest.fixture(scope="module")
def advisory():
    return advisory_after(5.58, magnitude_step=0.01, update_after=0.25)


def test_an_advisory_says_where_and_when_as_a_reader_would(advisory):
    report = npp.show(advisory).report
    assert report.title == "Aftershock advisory: M5.6, 18 km north of Ridgecrest, United States"
    assert report.facts["Mainshock"] == "M5.6, 5 July 2019, 20:19 local time (6 July, 03:19 UTC)"
    assert "200 km north of Los Angeles (35.77°N 117.60°W)" in report.facts["Epicentre"]
    assert report.facts["Next update"].startswith("by 6 July 2019, 02:19 local time (09:19 UTC)")
    assert "5.58" not in str(report.answer) + str(report.figures_and_tables[0].columns)
    assert "normal" not in f"{report.answer}{report.facts}".lower()
    assert report.figures_and_tables[-1].columns["unit"] == ["events a day"]


def test_a_kept_advisory_has_the_step_that_it_was_made_with(tmp_path):
    npp.keep(advisory_after(5.5, magnitude_step=0.01), tmp_path)
    assert Issued.load(record_path(tmp_path, "advisory")).thresholds.step == 0.01


@pytest.mark.parametrize(
    ("magnitude", "counted", "chances", "rows"),
    [(9.1, "5", "78", "5678"), (6.5, "3", "56", "34567"), (3.5, "3", "35", "345")],
)
def test_an_advisory_leads_with_the_sizes_that_matter(magnitude, counted, chances, rows):
    report = npp.show(advisory_after(magnitude, now="2019-07-07")).report
    assert re.findall(r"of M(\d)\+", report.answer) == [counted]
    assert re.findall(r"for M(\d)\+", report.answer) == list(chances)
    assert report.figures_and_tables[1].columns["size"] == [f"M{size}+" for size in rows]


def test_the_operator_sees_every_warning_first_and_the_public_none(
    advisory, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("npp.report.page.draw", lambda *_: None)
    monkeypatch.setattr("npp.report.page.to_bytes", lambda _: b"")
    mismatch, alerts = MagnitudeMismatch(5.0, 30.0, 2, 900), ["Is <the file> stale?"]
    warned = replace(
        advisory, alerts=alerts, warnings=[*alerts, "Set m_cut."], magnitude_mismatch=mismatch
    )
    publish(npp.show(warned).report, tmp_path / "a.html")
    page, public = ((tmp_path / name).read_text() for name in ("a.html", "a_public.html"))
    for text in ("Is &lt;the file&gt; stale?", "Set m_cut.", "by this magnitude law"):
        assert page.index(text) < page.index("<h1>") and text not in public
    assert "How it was made" in page and not re.search("How it was made|the operator", public)
    for text in ("are probably too high.", "less reliable than usual", "no official", "<img"):
        assert text in public
    out = capsys.readouterr().out
    assert out.index("stale?") < out.index("In the week") < out.index("a_public.html")
    npp.show(warned).save(tmp_path / "saved.html", public=True)
    assert (tmp_path / "saved.html").read_text() == public
    text = forecast_json(warned, "m")["injectableText"]
    assert "too high. This forecast is less reliable" in text and "no official" in text
    assert not re.search("stale|m_cut|magnitude law", text)
    assert "reliable" not in npp.show(replace(advisory, alerts=[])).report.answer


def test_a_forecast_gives_the_normal_rate_and_no_map_that_contradicts_it():
    rng, n = np.random.default_rng(0), 240
    times = pd.date_range("2012-01-01", "2016-10-30", n).round("min")
    columns = times, 3 + rng.exponential(0.4, n).round(1), *rng.normal([42.8, 13.1], 0.1, (n, 2)).T
    catalog = npp.read_catalog(pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))))
    task = npp.CatalogTask.of(catalog, m_cut=3, test=False)
    models = {"poisson": Poisson().fit(task), "map": SmoothedSeismicity().fit(task)}
    issued = npp.forecast(task, models, npp.ForecastOptions(horizon=7, n_catalogs=300))
    report = npp.show(issued).report
    assert report.answer.startswith(
        "In the week from 30 October 2016, 02:01 local time (00:01 UTC)"
    )
    assert "is close to the normal rate" in report.answer
    assert report.facts["Normal rate"].startswith("about 50 earthquakes of M3+ a year")
    assert report.facts["Next update"].startswith("by 6 November 2016, 01:01 local")  # winter time
    assert re.search("Italy.*Half of the .* within [12]0 km", report.facts["Likeliest place"])
    (panel,) = report.public[-1].panels
    assert np.nansum(panel.values) == pytest.approx(100)
    assert "Where: map" in [item.title for item in report.parts[1]]
    own = npp.show(replace(issued, options=replace(issued.options, answer_from=["map"]))).report
    assert [panel.title for panel in own.public[-1].panels][1] == "Chance of M5+"
    assert "Where: map" not in [item.title for item in own.figures_and_tables]


def test_no_town_is_singled_out_where_the_events_are_spread_widely():
    rng, n = np.random.default_rng(0), 100
    columns = np.arange(n), 3 + np.arange(n) % 5 / 10, *rng.uniform([38, 8], [46, 16], (n, 2)).T
    catalog = npp.read_catalog(pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))))
    task = npp.CatalogTask.of(catalog, m_cut=3, test=False)
    options = npp.ForecastOptions(n_catalogs=100, cell=0.5)
    report = npp.show(npp.forecast(task, {"map": SmoothedSeismicity().fit(task)}, options)).report
    assert "Likeliest place" not in report.facts and "area of the catalog" in report.lead


@pytest.mark.parametrize(
    ("per_year", "text"),
    [
        (0.5, "one earthquake of M4+ in 2 years"),
        (1.2, "one earthquake of M4+ a year"),
        (1.6, "2 earthquakes of M4+ a year"),
        (1234, "1,200 earthquakes of M4+ a year"),
    ],
)
def test_the_normal_rate_is_put_in_words(per_year, text):
    normal = NormalRate(4.0, per_year, 10, 2.2)
    assert wording.normal_fact(normal)["Normal rate"].startswith(f"about {text} in this area")
    assert "about twice the normal rate" in wording.against_normal(normal, False)


@pytest.mark.parametrize(
    ("quantiles", "most", "text"),
    [
        ((0, 0, 0), 0, "no quake is expected"),
        ((0, 0, 2), 2, "there will most likely be no quake, and very likely no more than 2"),
        ((0, 1, 12), 12, "expect about 1 quake (very likely 0 to 12)"),
        ((5, 144, 999), np.inf, "expect about 140 quakes (very likely 5 to 990 or more)"),
    ],
)
def test_expected_numbers_are_put_in_words(quantiles, most, text):
    row = dict(zip(("q2.5", "q50", "q97.5"), quantiles, strict=True)) | {"max_q97.5": most}
    assert wording.expectation(row, "quake", "") == text


@pytest.mark.parametrize(
    ("ratio", "censored", "text"),
    [
        (4721, False, "about 5,000 times"),
        (4721, True, "at least 4,000 times"),
        (0.4, False, "below"),
    ],
)
def test_the_multiple_of_the_normal_rate_has_one_digit(ratio, censored, text):
    assert text in wording.against_normal(NormalRate(3.0, 13.0, 10, ratio), censored)


def test_times_that_are_numbers_or_long_ago_need_no_local_time():
    assert wording.Clock(TimeAxis("hours")).spelled(0.123456) == "t = 2.96 hours"
    clock = wording.Clock(TimeAxis(), ZoneInfo("Europe/Rome"))
    assert clock.spelled(clock.axis.to_days("-0750-03-01")).endswith("750-03-01 00:00 UTC")


def test_a_chance_that_only_censoring_lifts_above_the_least_is_an_upper_bound():
    chances = {"M6+": uncertain.chance(0.004, 0.006, 5000), "M7+": uncertain.chance(0, 0.002, 5000)}
    assert wording.chances(chances).endswith("0.4% to 0.6% for M6+, and at most 0.2% for M7+.")
