"""Forecasts and advisories are kept as they are issued, and scored on a newer file."""

import datetime
import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npp
from baselines import Poisson, ReasenbergJones, SmoothedSeismicity
from npp.forecasting.issued import CountLaw, Issued, record_path
from npp.forecasting.map_scores import UNIFORM
from npp.report.page import render

BOX, FIRST = [40, 42, 10, 12], pd.Timestamp("2020-01-01")
MAINSHOCK = {"time": pd.Timestamp("2020-03-01 12:00"), "magnitude": 6.0}
MAINSHOCK |= {"latitude": 41.0, "longitude": 11.0}


@pytest.fixture(scope="module")
def events():
    """A hundred days of ten events each from M2, most of them near the mainshock."""
    rng, n = np.random.default_rng(0), 1000
    frame = pd.DataFrame({"time": FIRST + pd.to_timedelta(rng.random(n) * 100, "D").round("s")})
    frame["magnitude"] = (1.95 + rng.exponential(0.43, n)).clip(2, 5).round(1)
    frame["latitude"], frame["longitude"] = (rng.normal([41, 11], 0.2, (n, 2)).round(4)).T
    return with_rows(frame, MAINSHOCK)


def with_rows(frame, *rows):
    return pd.concat([frame, pd.DataFrame(rows)]).sort_values("time", ignore_index=True)


def between(frame, start, end):
    return frame[frame.time.between(start, end, inclusive="left")]


def forecast(events, day, models=None, region=BOX, seed=0, **options):
    task = npp.CatalogTask.of(npp.read_catalog(events), m_cut=2, end=day, test=False, region=region)
    models = models or {"flat": Poisson().fit(task)}
    options = npp.ForecastOptions(n_catalogs=200, cell=0.5, magnitudes=[3, 4], **options)
    return npp.forecast(task, models, options, seed=seed)


@pytest.fixture(scope="module")
def mapped(events):
    task = npp.CatalogTask.of(npp.read_catalog(events[:100]), m_cut=2, test=False, region=BOX)
    widths = {"wide": 10, "rough": 1}
    return {name: SmoothedSeismicity(neighbours=n).fit(task) for name, n in widths.items()}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """These records are never regenerated: a change that breaks them needs a migration."""
    folder = tmp_path_factory.mktemp("stored")
    shutil.unpack_archive(Path(__file__).parents[1] / "stored" / "issued_v1.zip", folder)
    return folder


@pytest.fixture(scope="module")
def issued(events, mapped, tmp_path_factory):
    """Holds the forecasts of two days, and the advisory from the moment of the mainshock."""
    folder = tmp_path_factory.mktemp("issued")
    npp.keep(forecast(events, "2020-02-10", mapped), folder / "days" / "10")
    npp.keep(forecast(events, "2020-02-11", mapped), folder / "days" / "11")
    known = npp.read_catalog(events[events.time <= MAINSHOCK["time"]])
    advisory = npp.advise(known, ReasenbergJones(), n_catalogs=100, m_cut=3, radius=30)
    npp.keep(advisory, folder / "advisory")
    return folder


def statuses(result):
    return [(Path(row.folder).name, row.status) for row in result.left_out.itertuples()]


def test_a_law_keeps_every_count_and_its_censoring():
    counts, censored = np.array([7, 0, 7, 7, 10**9]), np.array([0, 0, 1, 0, 1], bool)
    assert [*zip(*CountLaw.of(counts, censored).sample(), strict=True)] == sorted(
        zip(counts, censored, strict=True)
    )


def test_a_kept_forecast_gets_the_scores_of_one_that_was_observed_at_once(events, mapped, tmp_path):
    before = forecast(events, "2020-02-10", mapped, max_events=13)
    npp.keep(before, tmp_path)
    result = npp.verify(tmp_path, events)
    whole = npp.CatalogTask.of(npp.read_catalog(events), m_cut=2, test=False, region=BOX)
    at_once = npp.forecast(whole, mapped, replace(before.options, start="2020-02-10"))
    main = result.forecasts.query("main").reset_index()
    shared = [name for name in at_once.periods if name in main]
    assert {"log_crps", "max_q97.5", "delta_1", "poisson_ll"} < {*shared} and main.n_censored.all()
    pd.testing.assert_frame_equal(main[shared], at_once.periods[shared], check_dtype=False)
    large = result.forecasts.query("magnitude == 4")
    assert large.probability.tolist() == at_once.periods.p_M4.tolist()
    gains = result.map_gains().set_index(["model", "reference"]).sort_index()
    expected = at_once.map_gains().set_index(["model", "reference"]).sort_index()
    pd.testing.assert_frame_equal(gains[expected.columns], expected)


def test_the_record_says_when_and_from_what_it_was_issued(events, tmp_path):
    events.to_csv(path := tmp_path / "catalog.csv", index=False)
    result = forecast(path, "2020-02-10")
    npp.keep(result, tmp_path / "a", reading={"magnitude_column": "magnitude", "end": "2020-03"})
    facts = json.loads((tmp_path / "a" / "issued_forecast.json").read_text())
    age = datetime.datetime.now(datetime.UTC) - datetime.datetime.fromisoformat(facts["issued_at"])
    assert 0 <= age.total_seconds() < 60 and facts["data_until"] == "2020-02-10T00:00:00"
    assert facts["input"]["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert facts["npp_version"] == npp.__version__
    assert facts["reading"] == {"magnitude_column": "magnitude"}
    with pytest.raises(npp.InputError, match="already holds an issued forecast"):
        npp.keep(result, tmp_path / "a")
    with pytest.raises(npp.InputError, match="no option colour"):
        npp.keep(result, tmp_path / "b", reading={"colour": 1})
    with pytest.raises(npp.InputError, match="experiment"):
        npp.keep(replace(result, options=npp.ForecastOptions(rolling=True)), tmp_path / "b")


def test_an_advisory_counts_its_zone_in_the_periods_that_are_over(issued, events):
    result, start = npp.verify(issued / "advisory", events), MAINSHOCK["time"]
    assert (
        statuses(result) == [("advisory", "not over")] and "2021-03-01" in result.left_out.period[0]
    )
    north, east = 111.2 * (events.latitude - 41), 83.9 * (events.longitude - 11)
    zone = events[(np.hypot(north, east) < 30) & (events.time > start)]
    assert sorted(result.forecasts.days.unique()) == [1, 7, 30]
    for row in result.forecasts.itertuples():
        came = between(zone, start, start + pd.Timedelta(days=row.days))
        assert row.observed == (came.magnitude >= row.magnitude).sum()
    month = result.forecasts.query("main and days == 30").iloc[0]
    record = Issued.load(record_path(issued / "advisory", "advisory")).maps["ReasenbergJones"]
    came = between(zone, start, start + pd.Timedelta(days=30)).query("magnitude >= 3")
    counts = record.grid.totals(record.grid.cells_at(came[["longitude", "latitude"]].to_numpy()))
    expected = stats.poisson.logpmf(counts, month["mean"] * record.shares).sum()
    assert month.observed > 10 and month.poisson_ll == pytest.approx(expected)


def test_a_mainshock_whose_time_is_revised_is_not_its_own_aftershock(issued, events):
    revised = events.copy()
    revised.loc[revised.magnitude == 6, "time"] += pd.Timedelta(seconds=2)
    revised.loc[revised.magnitude == 6, "magnitude"] = 6.2
    assert not npp.verify(issued / "advisory", revised).forecasts.query("larger").observed.any()
    doublet = with_rows(events, MAINSHOCK | {"time": MAINSHOCK["time"] + pd.Timedelta(seconds=9)})
    assert npp.verify(issued / "advisory", doublet).forecasts.query("larger").observed.all()


def test_a_period_is_over_once_the_file_or_now_reaches_its_end(issued, events):
    short = events[events.time < "2020-02-12"]
    assert statuses(npp.verify(issued / "days", short)) == [("11", "not over")]
    assert statuses(npp.verify(issued / "days", short, now="2020-02-12")) == []
    assert statuses(npp.verify(issued / "days", events, now="2020-02-11T23:59")) == [
        ("11", "not over")
    ]
    far_and_small = {"time": pd.Timestamp("2020-02-12 00:01"), "magnitude": 0.5, "latitude": 0}
    assert statuses(npp.verify(issued / "days", with_rows(short, far_and_small))) == []
    (alert,) = npp.verify(issued / "days", short[short.time < "2020-02-05"], now="2020-03").alerts
    assert "Is it up to date?" in alert


def test_a_forecast_of_the_future_is_not_late_and_not_over(events, tmp_path):
    tomorrow = pd.Timestamp.now("UTC").tz_localize(None).normalize() + pd.Timedelta(days=2)
    shifted = events.assign(time=events.time + (tomorrow - pd.Timestamp("2020-02-10")))
    npp.keep(forecast(shifted, str(tomorrow.date())), tmp_path / "ahead")
    until_today = shifted[shifted.time < tomorrow - pd.Timedelta(days=3)]
    assert statuses(npp.verify(tmp_path, until_today, now="2999")) == [("ahead", "not over")]
    result = npp.verify(tmp_path, shifted)
    assert not result.forecasts.retrospective.any() and (result.forecasts.days_late < 0).all()
    assert not any("Retrospective" in text for text in npp.show(result).report.notices)


def test_a_file_that_lacks_a_time_or_a_magnitude_does_not_pass_for_quiet(issued, events):
    late = events[events.time >= "2020-02-10"]
    assert statuses(npp.verify(issued / "days", late)) == [("10", "not covered")]
    result = npp.verify(issued / "days", late, since="2020-02-10")
    assert statuses(result) == [] and result.warnings == []
    cut = npp.verify(issued / "days" / "10", events[events.magnitude >= 3])
    assert cut.left_out.reason.tolist() == ["The file is not complete from M2."]
    assert cut.forecasts.query("main").magnitude.tolist() == [3, 3]
    assert cut.map_gains().n_events.max() == cut.forecasts.observed.max()


def test_an_advisory_is_judged_by_the_sizes_that_it_did_not_extrapolate(events, tmp_path):
    known = npp.read_catalog(events[events.time <= MAINSHOCK["time"]])
    npp.keep(npp.advise(known, ReasenbergJones(), n_catalogs=100, m_cut=3.5, radius=30), tmp_path)
    scored = npp.verify(tmp_path, events).forecasts
    assert scored.query("main").magnitude.tolist() == [4, 4, 4] and scored.magnitude.min() == 3
    assert scored.poisson_ll.notna().equals(scored.magnitude <= 4)
    cut = npp.verify(tmp_path, pd.concat([events[events.magnitude >= 3.6]] * 3))
    assert sorted(cut.left_out.status) == ["not covered", "not over"]


def test_a_file_with_larger_magnitudes_does_not_pass_for_one_that_was_cut(issued, events):
    assert npp.verify(issued / "days", events[events.magnitude >= 2.3]).warnings == []
    shifted = npp.verify(issued / "days", events.assign(magnitude=events.magnitude + 0.3))
    assert "events of M2.3+" in shifted.warnings[0] and "magnitudes" in shifted.warnings[0]


@pytest.mark.parametrize("region", [BOX, None], ids=["given", "drawn"])
def test_a_file_of_a_wider_a_narrower_or_another_area(events, tmp_path, region):
    npp.keep(forecast(events, "2020-02-10", region=region), tmp_path)
    elsewhere = events.assign(longitude=events.longitude + 20)
    n_came = len(between(events, "2020-02-10", "2020-02-11"))
    assert npp.verify(tmp_path, pd.concat([events, elsewhere])).counts().observed.item() == n_came
    (warning,) = npp.verify(tmp_path, events[events.latitude > 41]).warnings
    assert "Its magnitudes or its area differ" in warning
    with pytest.raises(npp.InputError, match="of another area"):
        npp.verify(tmp_path, elsewhere)
    if region is None:
        assert npp.verify(tmp_path, events[["time", "magnitude"]]).counts().observed[0] == n_came
    else:
        with pytest.raises(npp.InputError, match="has no longitude and latitude"):
            npp.verify(tmp_path, events[["time", "magnitude"]])
    unlocated = with_rows(events, {"time": pd.Timestamp("2020-02-10 03:00"), "magnitude": 3.0})
    result = npp.verify(tmp_path, unlocated)
    assert result.counts().observed.item() == n_came + (region is None)
    assert "have no location" in result.warnings[0]


def test_revised_magnitudes_are_rounded_as_the_forecast_had_them(issued, events):
    revised, day = events.copy(), between(events, "2020-02-10", "2020-02-11")
    revised.loc[day.index, "magnitude"] = [1.94, 1.95, 2.96, *[2.0] * (len(day) - 3)]
    observed = npp.verify(issued / "days" / "10", revised).forecasts.observed
    assert observed.tolist() == [len(day) - 1, 1, 0] * 2


def test_no_folder_counts_twice_and_none_is_changed(issued, events, mapped, tmp_path):
    shutil.copytree(issued / "days", tmp_path / "backup")
    shutil.copytree(issued / "days", tmp_path / ".unfinished")
    (tmp_path / "link").symlink_to(issued)
    (tmp_path / "loop").symlink_to(tmp_path)
    npp.keep(forecast(events, "2020-02-10", mapped, seed=1), tmp_path / "again")
    files = {path: path.stat().st_mtime_ns for path in issued.rglob("*")}
    once = npp.verify(issued, events)
    result = npp.verify([issued, issued / "days" / "10", issued, tmp_path], events)
    assert sorted(statuses(result)) == [("10", "repeated"), ("11", "repeated"), *statuses(once)]
    assert {Path(name).name for name in result.forecasts.query("reissue").folder} == {"again"}
    for summary in ("counts", "chances", "map_gains"):
        pd.testing.assert_frame_equal(getattr(result, summary)(), getattr(once, summary)())
    assert files == {path: path.stat().st_mtime_ns for path in issued.rglob("*")}


def test_models_from_separate_folders_are_compared_on_the_periods_they_share(
    issued, events, mapped, tmp_path
):
    npp.keep(forecast(events, "2020-02-11", {"third": mapped["wide"]}), tmp_path / "a")
    npp.keep(forecast(events, "2020-02-12", {"third": mapped["wide"]}), tmp_path / "b")
    result = npp.verify([issued / "days", tmp_path], events)
    gains = result.map_gains().query("model == 'third'").set_index("reference")
    assert gains.n_periods.to_dict() == {UNIFORM: 2, "rough": 1, "wide": 1}
    assert gains.gain["wide"] == 0 != gains.gain["rough"] and not result.periods_overlap
    longer = [forecast(events, f"2020-02-1{day}", horizon=2) for day in (0, 1)]
    for number, each in enumerate(longer):
        npp.keep(each, tmp_path / str(number))
    assert npp.verify(tmp_path, events).periods_overlap


def test_the_chances_are_summed_over_the_periods(issued, events):
    result = npp.verify(issued / "days", events)
    rows = result.forecasts.query("model == 'wide' and magnitude == 3")
    had = [between(events, *row).magnitude.max() >= 3 for row in rows[["start", "end"]].to_numpy()]
    found = result.chances().query("model == 'wide' and magnitude == 3").iloc[0]
    assert (found.observed, found.expected) == (sum(had), rows.probability.sum())
    assert found.brier == pytest.approx(((rows.probability - had) ** 2).mean())
    many = pd.concat([rows.iloc[:1]] * 40, ignore_index=True)
    found = replace(result, forecasts=many).chances().iloc[0]
    assert (found.low, found.high) == stats.binom.interval(0.95, 40, many.probability[0])


def test_folders_that_cannot_be_read_lose_no_other(issued, events, tmp_path):
    for name in ("good", "cut", "newer"):
        shutil.copytree(issued / "days" / "10", tmp_path / name)
    (tmp_path / "cut" / "issued_forecast.npz").write_bytes(b"PK")
    (tmp_path / "newer" / "issued_forecast.json").write_text('{"format_version": 99}')
    for name in ("<older>", "empty"):
        (tmp_path / name).mkdir()
    (tmp_path / "<older>" / "forecast.csv").write_text("model,q50\netas,3\n")
    result = npp.verify([tmp_path, tmp_path / "empty", tmp_path / "absent"], events)
    reasons = {Path(row.folder).name: row.reason for row in result.left_out.itertuples()}
    expected = {"cut": "damaged", "newer": "Upgrade npp", "<older>": "kept no record"}
    expected |= {"empty": "holds no forecast", "absent": "No such file"}
    assert reasons.keys() == expected.keys() and all(expected[k] in reasons[k] for k in reasons)
    assert result.counts().n_forecasts.tolist() == [1, 1]
    page = render(npp.show(result).report)
    assert "5 folders could not be verified" in page and "&lt;older&gt;" in page
    assert "Retrospective: 1 of 1 period had begun" in page


def test_count_series(tmp_path):
    values = np.random.default_rng(0).poisson([5, 50], (40, 2))
    frame = pd.DataFrame(values, columns=["north", "south"])
    frame.insert(0, "date", pd.date_range("2020-01-06", periods=40, freq="7D"))
    task = npp.CountTask.of(npp.read_counts(frame[:30]), test=False)
    options = npp.ForecastOptions(horizon=14, n_catalogs=100)
    npp.keep(npp.forecast(task, {"flat": Poisson().fit(task)}, options), tmp_path / "a")
    result = npp.verify(tmp_path, frame[["date", "south", "north"]][10:32])
    assert result.counts().set_index("series").observed.to_dict() == {
        "north": values[30:32, 0].sum(),
        "south": values[30:32, 1].sum(),
    }
    assert npp.show(result).report.figures_and_tables[0].columns["of"][0] == "north in 14 days"
    assert statuses(npp.verify(tmp_path, frame[:31], now="2021")) == [("a", "not over")]
    shifted = frame.assign(date=frame.date + pd.Timedelta(days=1))
    for newer, reason in (
        (frame.drop(columns="south"), "no series south"),
        (frame.assign(south=frame.south.mask(frame.index == 31)), "count of south is missing"),
        (shifted, "bins do not begin and end"),
        (frame[31:], "counts begin at"),
    ):
        assert reason in npp.verify(tmp_path, newer).left_out.reason.item()


def test_the_records_of_format_1_give_the_scores_that_they_gave(stored):
    for name, folders in (("catalog", ["forecast", "advisory"]), ("counts", ["counts"])):
        result = npp.verify([stored / folder for folder in folders], stored / f"{name}.csv")
        expected = pd.read_csv(stored / f"{name}_scores.csv")
        found = result.forecasts[expected.columns].reset_index(drop=True)
        if name == "catalog":  # the table has the advisory's map at M3, and not at its main M4
            main = (found.model == "reasenberg_jones_bayes") & (found.magnitude == 4)
            assert found.poisson_ll[main].notna().all()
            found.loc[main, ["poisson_ll", "gain_over_uniform"]] = np.nan
        pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("data.path=a.csv", "Name at least one folder"),
        ("DIR data.path=absent.csv", "absent.csv"),
        ("DIR data.path=a.csv data.m_cut=3", "keeps its thresholds"),
        ("DIR data.path=a.csv data.colour=3", "no option colour"),
        ("DIR/advisory data.path=DIR/catalog.csv now=soon", "now is soon"),
        ("DIR data.path=a.csv output_dir=DIR/forecast", "must stay as it is"),
    ],
)
def test_the_command_refuses(cli, tmp_path, stored, words, message):
    code, _, messages = cli("verify", *words.replace("DIR", str(stored)).split())
    assert code == 2 and message in messages and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_commands_record_how_their_file_was_read(cli, events, monkeypatch):
    for command in ("run", "forecast", "aftershocks"):  # whose pages have tests of their own
        monkeypatch.setattr(f"npp.cli.{command}.publish", lambda *_, **__: None)
    blasts = events.assign(time=events.time + pd.Timedelta(minutes=7), type="quarry blast")
    frame = pd.concat([events.assign(type="earthquake"), blasts]).rename(
        columns={"magnitude": "x1"}
    )
    frame.to_csv("all.csv", index=False)
    reading = ["data.magnitude_column=x1", "data.event_type=earthquake"]
    fit = ["data.path=all.csv", "data.m_cut=2", "data.end=2020-02-01", "models=[poisson]"]
    assert cli("fit", *fit, *reading, "output_dir=fit")[0] == 0
    again = ["run=fit", "data.path=all.csv", "now=2020-02-10", "forecast.n_catalogs=100"]
    assert cli("forecast", *again, "output_dir=issued/a=b")[0] == 0
    advise = ["now=2020-03-02", "models=[reasenberg_jones]", "n_catalogs=100"]
    assert cli("aftershocks", "all.csv", *advise, *reading, "output_dir=issued/a=b")[0] == 0
    code, out, _ = cli("verify", "issued/a=b", "data.path=all.csv", "output_dir=v")
    scored = pd.read_csv("v/verification.csv").query("main")
    assert code == 0 and "Not over yet: 1." in out
    assert scored.model.tolist() == ["poisson", *["reasenberg_jones"] * 3]
    assert scored.observed[0] == len(between(events, "2020-02-10", "2020-02-11"))

    frame.rename(columns={"x1": "mag"}).to_csv("renamed.csv", index=False)
    words = "issued", "data.path=renamed.csv", "output_dir=v", "overwrite=true"
    code, _, messages = cli("verify", *words)
    assert code == 2 and "with data.magnitude_column=x1" in messages
    assert Path("v/verification.html").exists()
    assert cli("verify", "fit", *words, "data.magnitude_column=null")[0] == 1
    assert pd.read_csv("v/verification.csv").query("main").observed.equals(scored.observed)

    rolling = ["run=fit", "forecast.rolling=true", "forecast.start=2020-01-29", again[-1]]
    assert cli("forecast", *rolling, "output_dir=issued/a=b", "overwrite=true")[0] == 0
    assert not Path("issued/a=b/issued_forecast.json").exists()
