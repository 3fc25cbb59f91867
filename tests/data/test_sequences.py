"""Reading sequences, and making a task of them."""

import collections
import gzip
import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npp
from npp.data.rounding import common_step
from npp.data.schema import MarkScale
from tests.sequences import marked_sequences

TIMES = [[0.0, 0.5, 1.75], [], [0.25, 0.25, 3.0, 4.5]]
TYPES = [[2, 0, 10], [], [0, 0, 2, 2]]


def table(tmp_path, text, **options):
    (tmp_path / "events.csv").write_text(text.replace(" ", "\n"))
    return npp.read_sequences(tmp_path / "events.csv", **options)


def lists_of(times, types):
    gaps = np.diff(times, prepend=times[:1]).tolist()
    return {"time_since_start": times, "time_since_last_event": gaps, "type_event": types}


def events_of(times, types, real=float, whole=int):
    lists = lists_of(times, types)
    return [
        {key: (whole if key == "type_event" else real)(lists[key][i]) for key in lists}
        for i in range(len(times))
    ]


def assert_is_the_example(sequences, n_copies=1):
    assert sequences.lengths.tolist() == [3, 0, 4] * n_copies
    assert sequences.times.tolist() == (TIMES[0] + TIMES[2]) * n_copies
    assert sequences.type_names == ["0", "2", "10"]
    assert sequences.types.tolist() == [1, 0, 2, 0, 0, 1, 1] * n_copies


@pytest.mark.parametrize("suffix", [".csv", ".parquet", None])
def test_a_table_that_was_written_is_read_back(tmp_path, suffix):
    original = marked_sequences(40)
    original = replace(original, splits=np.arange(40) % 3)
    source = original.to_frame().sample(frac=1, random_state=0)
    if suffix:
        getattr(source, f"to_{suffix[1:]}")(source := tmp_path / f"events{suffix}", index=False)
    read = npp.read_sequences(source)
    read = read.subset(np.argsort(read.names.astype(int)))
    assert (original.lengths == 0).any() and read.source.counts["sequences_sorted"] > 20
    pd.testing.assert_frame_equal(read.to_frame(), original.to_frame(), check_exact=True)


def test_columns_are_found_by_their_usual_names_and_bookkeeping_is_no_mark(tmp_path):
    read = table(
        tmp_path,
        ",user_id,timestamp,event_type,amount,dt,shop_id,note 0,007,2024-01-02T00:00,buy,5.5,0,3,x "
        "1,007,2024-01-02T12:00,NA,,0.5,4,y 2,7,2024-03-01T06:00,buy,1,0,5,z",
    )
    assert read.names.tolist() == ["007", "7"] and read.type_names == ["NA", "buy"]
    assert read.mark_names == ["amount"] and np.isnan(read.marks[1, 0])
    assert read.waits.tolist() == [0, 0.5, 0, 0, 0] and read.is_scored.tolist() == [0, 1, 0]
    assert "'dt', 'shop_id', 'note'" in " ".join(read.source.notes)


@pytest.mark.parametrize(
    ("values", "types", "marks"), [("1 0", ["0", "1"], []), ("1.5 0.25", [""], ["mark"])]
)
def test_a_column_named_mark_holds_types_or_marks(tmp_path, values, types, marks):
    read = table(tmp_path, "seq,t,mark a,1,{} a,2,{}".format(*values.split()))
    assert (read.type_names, read.mark_names) == (types, marks)


@pytest.mark.parametrize("first", [1995.0, 42000.0, 1.6e9])
def test_numbers_are_not_taken_for_dates(tmp_path, first):
    read = table(tmp_path, f"sequence,time a,{first} a,{first + 1} a,{first + 3.5}")
    assert read.waits.tolist() == [0, 1, 2.5, 0]


def test_windows_come_from_columns_or_options_or_else_from_the_events(tmp_path):
    text = "sequence,time a,1 a,2 b,3 b,9 c,"
    plain, given = table(tmp_path, text), table(tmp_path, text, start=0.5, end=8)
    assert (plain.starts.tolist(), plain.ends.tolist()) == ([0, 0, 0], [2, 9, 0])
    assert given.waits.tolist() == [0.5, 1, 6, 2.5, 5, 7.5]
    assert given.source.counts["outside_the_window"] == 1
    own = table(tmp_path, "sequence,time,t_start,t_end a,12,6,48 a,24,, b,,0,24", time_unit="hours")
    assert own.waits.tolist() == [0.25, 0.5, 1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sequence,time a,1 a,2 a,3 b,soon", "line 5: in sequence b, 'soon' in column time"),
        ("sequence,time,end a,1,5 b,7,5", r"sequence b: event 1 \(at 7.0\) lies after"),
        (
            "sequence,time,start a,1,0 b,1,2 b,3,2",
            "sequence b: event 1 .* before the window's start",
        ),
        ("sequence,time,end a,1,5 a,2,6", "sequence a, the window's end differs"),
        ("sequence,time,type a,1,x b,2,", "line 3: in sequence b, an event has no type"),
        ("sequence,time,split a,1,train b,2,holdout", "sequence b, the split 'holdout'"),
        ("sequence,time,size a,1,1 a,2,2 a,3,4 b,2,big", "sequence b, 'big' in column size"),
        ("time,type 1,x 2,y", "no sequence column; name it with sequence_column"),
    ],
)
def test_bad_tables_get_an_error_that_names_the_sequence(tmp_path, text, message):
    with pytest.raises(npp.InputError, match=message):
        table(tmp_path, text)


def test_the_last_rows_are_no_footer_just_because_they_have_few_numbers(tmp_path):
    (tmp_path / "t.csv").write_text(
        "sequence,time,x,y\na,1,2,3\na,2,3,4\nb,3,,\nc,,,\nMade by me,,,\n"
    )
    read = npp.read_sequences(tmp_path / "t.csv")
    assert read.lengths.tolist() == [2, 1, 0] and "from line 6 on" in read.source.notes[0]


@pytest.mark.parametrize("as_lines", [False, True])
def test_easytpp_s_json(tmp_path, as_lines):
    records = [lists_of(*each) | {"dim_process": 11} for each in zip(TIMES, TYPES, strict=True)]
    text = "\n".join(map(json.dumps, records)) if as_lines else json.dumps(records, indent=1)
    for name in ("train.json", "dev.json", "test.json"):
        (tmp_path / name).write_text(text)
    (tmp_path / "all.json.gz").write_bytes(gzip.compress(text.encode()))
    assert_is_the_example(alone := npp.read_sequences(tmp_path / "all.json.gz"))
    assert_is_the_example(folder := npp.read_sequences(tmp_path), 3)
    assert alone.splits is None and folder.splits.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize("protocol", range(6))
@pytest.mark.parametrize("kinds", [(float, int), (np.float32, np.int64), (np.float64, np.int32)])
def test_easytpp_s_pickles(tmp_path, protocol, kinds):
    sequences = [events_of(*each, *kinds) for each in zip(TIMES, TYPES, strict=True)]
    for split in ("train", "dev", "test"):
        content = {"dim_process": kinds[1](11), "train": [], "dev": [], "test": [], "args": None}
        content = collections.OrderedDict(content | {split: sequences})
        (tmp_path / f"{split}.pkl").write_bytes(pickle.dumps(content, protocol))
    assert_is_the_example(npp.read_sequences(tmp_path), 3)
    assert npp.read_sequences(tmp_path / "dev.pkl").splits is None


@pytest.mark.parametrize("protocol", [2, 5])
def test_a_pickle_of_arrays(tmp_path, protocol):
    records = [lists_of(*each) for each in zip(TIMES, TYPES, strict=True)]
    arrays = [{key: np.array(values, ">f8") for key, values in r.items()} for r in records]
    (tmp_path / "data.pkl").write_bytes(pickle.dumps(arrays, protocol))
    assert_is_the_example(npp.read_sequences(tmp_path / "data.pkl"))


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: np.array([x], dtype=object)])
def test_a_pickle_never_runs_code(tmp_path, wrap):
    (tmp_path / "train.pkl").write_bytes(pickle.dumps({"train": wrap(Touches(tmp_path / "ran"))}))
    with pytest.raises(npp.InputError, match=r"train\.pkl cannot be read as plain data"):
        npp.read_sequences(tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"type_event": [0, 11, 1]}, "the type 11 is not a whole number from 0 to 10"),
        ({"type_event": [0, 1]}, "its lists differ in length"),
        ({"time_since_start": [0, None, 2]}, "time_since_start holds a value that is not a number"),
        ({"time_since_last_event": [0, 1, -1]}, "time_since_last_event is negative at event 3"),
    ],
)
def test_bad_json_gets_an_error_that_names_the_sequence(tmp_path, change, message):
    good = lists_of(TIMES[0], TYPES[0]) | {"dim_process": 11}
    (tmp_path / "data.json").write_text(json.dumps([good, good | change | {"seq_idx": 77}]))
    with pytest.raises(npp.InputError, match=f"data.json, sequence 77: {message}"):
        npp.read_sequences(tmp_path / "data.json")


def test_short_gaps_survive_times_in_float32(tmp_path):
    times = [0.0, 50_000.0, 50_000.001, 50_000.002]
    (tmp_path / "data.pkl").write_bytes(pickle.dumps([events_of(times, [0] * 4, np.float32)]))
    np.testing.assert_allclose(npp.read_sequences(tmp_path / "data.pkl").times, times, atol=1e-8)


def test_the_split_is_by_sequence_and_by_the_seed_or_else_the_file_s():
    sequences = marked_sequences(50)

    def names(task):
        return [set(task.within(window).names) for window in task.split.periods().values()]

    first, again, other = (names(npp.SequenceTask.of(sequences, seed=s)) for s in (0, 0, 1))
    assert first == again != other and [*map(len, first)] == [30, 10, 10]
    assert set.union(*first) == set(sequences.names)
    own = replace(sequences, splits=np.where(np.arange(50) < 10, 2, 0))
    train, validation, test = names(npp.SequenceTask.of(own))
    assert (len(train), len(validation), test) == (32, 8, set(sequences.names[:10]))
    assert [*map(len, names(npp.SequenceTask.of(own, test=False)))] == [40, 10, 0]
    with pytest.raises(npp.InputError, match="2 sequences to train on, too few"):
        npp.SequenceTask.of(sequences.subset([0, 1]))


def test_easytpp_s_convention_gives_the_first_event_and_ends_with_the_last():
    sequences = marked_sequences(50)
    in_hours = npp.read_sequences(sequences.to_frame(), time_unit="hours")
    task = npp.SequenceTask.of(in_hours, convention="easytpp")
    n_filled = (sequences.lengths > 0).sum()
    assert task.n_scored(npp.Window(0, 50)) == len(sequences.times) - n_filled
    assert task.facts["n_given"] == n_filled == 50 - task.facts["n_empty"]
    gaps = sequences.event_waits[~sequences.is_first]
    assert task.sequences.waits.sum() == pytest.approx(gaps.sum())


@pytest.mark.parametrize("step", [1 / 3600, 0.37, 60.0])
def test_a_grid_is_found_whatever_its_step(step):
    multiples = np.random.default_rng(0).integers(3, 50_000, 500)
    multiples[0] = 3
    assert common_step((multiples * step).astype(np.float32)) == pytest.approx(step, rel=1e-6)
    assert common_step(multiples + np.random.default_rng(1).random(500)) == 0


@pytest.mark.parametrize(("step", "all_move"), [(0.25, True), (2**-12, False)])
def test_ties_are_spread_within_their_step_and_counted(step, all_move):
    sequences = marked_sequences(200)
    times = np.floor(sequences.times / step) * step
    sequences = replace(sequences, times=times, splits=np.sort(np.arange(200) % 3))
    task = npp.SequenceTask.of(sequences)
    moves = task.sequences.times - times
    assert task.facts["n_tied"] == sequences.n_tied > 0 == task.sequences.n_tied
    assert task.facts["time_step"] == pytest.approx(step) and 0 <= moves.min() < moves.max() < step
    assert task.facts["n_spread"] == (len(times) if all_move else 2 * sequences.n_tied)
    assert task.sequences.is_scored.all()  # as before the rounding, also in a window's first step


def test_rounded_marks_are_spread_and_unseen_types_are_counted():
    sequences = marked_sequences(50)
    sequences = replace(
        sequences, marks=sequences.marks.round(1), splits=np.sort(np.arange(50) % 3)
    )
    types = np.append(sequences.types[:-2], [3, 3])
    task = npp.SequenceTask.of(replace(sequences, types=types, type_names=[*"012", "new"]))
    assert task.facts["mark_steps"] == pytest.approx([0.1])
    assert np.nanstd(task.sequences.marks - sequences.marks) == pytest.approx(
        0.1 / 12**0.5, rel=0.1
    )
    assert "2 events have a type that no training sequence has (new)" in task.warnings()[0]


@pytest.mark.parametrize("bend", [np.exp, lambda z: 1e6 + z, lambda z: 1e-9 * z])
def test_marks_of_any_scale_become_roughly_normal(bend):
    z = np.random.default_rng(0).normal(size=2000)
    scale = MarkScale.fit(values := bend(z))
    assert np.corrcoef(scale.standardise(values), z)[0, 1] > 0.995
    np.testing.assert_allclose(scale.restore(scale.standardise(values)), values, rtol=1e-9)


def test_taxi(real):
    taxi = npp.read_sequences(real / "sequences" / "taxi.csv.gz")
    task = npp.SequenceTask.of(taxi, convention="easytpp")
    assert [task.n_scored(w) for w in task.split.periods().values()] == [50_454, 7_204, 14_420]
    assert task.facts["time_step"] == pytest.approx(1 / 3600) and task.facts["n_spread"] == 0
