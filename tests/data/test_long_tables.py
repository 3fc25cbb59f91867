"""Long tables of sequences, as people save them, give the sequences that they hold."""

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import Poisson


@pytest.fixture
def events():
    rng = np.random.default_rng(0)
    times = rng.exponential(1.0, (60, 30)).cumsum(axis=1).round(6).ravel()
    return pd.DataFrame({"user": np.arange(60).repeat(30), "time": times})


def saved(frame, path, **options):
    if path.suffix == ".jsonl":
        frame.to_json(path, orient="records", lines=True)
    else:
        (frame.to_excel if path.suffix == ".xlsx" else frame.to_csv)(path, index=False)
    return npp.read_sequences(path, **options)


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.jsonl"])
@pytest.mark.parametrize("tags", [["#ai", "#ml", "news"], ["#ai", "#ml", "#1001"]])
def test_rows_that_begin_with_a_hashtag_are_data_in_every_format(events, tags, name, tmp_path):
    events.insert(0, "type", tags * 600)
    read = saved(events, tmp_path / name)
    np.testing.assert_allclose(read.times, events.time)
    assert [read.type_names[code] for code in read.types] == events.type.tolist()


def test_comments_stay_comments(tmp_path):
    text = "# by hand, in 2024\n#sequence,time\na,1\n# a,2\n#checked up to here\na,3\n#b,4\n"
    (tmp_path / "a.csv").write_text(text)
    read = npp.read_sequences(tmp_path / "a.csv")
    assert read.times.tolist() == [1, 3, 4] and "1 rows begin with #" in " ".join(read.source.notes)


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        (["978", "1,020", "12,500"], [978, 1020, 12500]),
        (["5", "1,020", "1,421.21"], [5, 1020, 1421.21]),
        (["0,978", "1,020", "120"], [0.978, 1.02, 120]),
        (["1", "1,020", "2,375"], [1, 1.02, 2.375]),
        (["00:30:00", "12:00:00", "36:00:00"], [1 / 48, 0.5, 1.5]),
        (["0 days 06:00:00", "1 day, 0:00:00", "2 days 00:00:43.2"], [0.25, 1, 2.0005]),
    ],
)
def test_thousands_decimal_commas_and_durations(cells, times, tmp_path):
    read = saved(pd.DataFrame({"sequence": "a", "time": cells}), tmp_path / "a.csv")
    np.testing.assert_allclose(read.times, times)


def test_a_bad_duration_names_its_sequence():
    frame = pd.DataFrame({"sequence": "a", "time": ["0:30:00", "1:00:00", "soon"]})
    with pytest.raises(npp.InputError, match="in sequence a, 'soon' in column time is no duration"):
        npp.read_sequences(frame)


def test_a_fact_about_the_sequence_is_a_mark_only_if_it_is_named(events):
    events = events.assign(age=20 + events.user, amount=events.time % 1)
    assert npp.read_sequences(events).mark_names == ["amount"]
    assert npp.read_sequences(events, mark_columns=["age"]).mark_names == ["age"]


def test_the_ids_of_rows_are_not_taken_for_sequences(events):
    events = events.rename(columns={"user": "taxi"}).assign(id=range(len(events)))
    with pytest.raises(npp.InputError, match=r"no two rows have the same id.*sequence_column"):
        npp.read_sequences(events)
    assert len(npp.read_sequences(events, sequence_column="id")) == len(events)


@pytest.mark.parametrize("window", [{}, {"start": 0}])
def test_a_split_in_time_counts_each_period_once(events, window):
    events["split"] = (["train"] * 18 + ["val"] * 6 + ["test"] * 6) * 60
    read = npp.read_sequences(events, **window)
    assert read.waits.sum() == pytest.approx(events.groupby("user").time.max().sum())
    task = npp.SequenceTask.of(read)
    assert Poisson().fit(task).score(task).time_score.mean() == pytest.approx(-1, abs=0.15)


def test_names_that_restart_in_each_split_keep_their_own_windows(events):
    events = events.assign(user=events.user % 20, split=np.repeat(["train", "val", "test"], 600))
    assert (npp.read_sequences(events).starts == 0).all()
