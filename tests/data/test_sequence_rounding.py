"""Spreading rounded times and marks gives back the process from before the rounding."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import MultivariateHawkes, Poisson
from npp.data.rounding import spread_ties, step_of_most


def poisson_table(rounding, n_sequences=3000, duration=5):
    rng, rows = np.random.default_rng(0), []
    for name in range(n_sequences):
        times = rounding(rng.uniform(0, duration, rng.poisson(duration)))
        rows += [(name, time) for time in times] or [(name, np.nan)]
    table = pd.DataFrame(rows, columns=["sequence", "time"])
    return table.assign(split=np.array(["train", "train", "dev", "test"])[table.sequence % 4])


def task_of(table, **reading):
    return npp.SequenceTask.of(npp.read_sequences(table, **reading))


@pytest.mark.parametrize("unit", ["ms", "us"])
def test_no_tie_survives_in_finely_dated_times(unit):
    rng = np.random.default_rng(0)
    gaps = rng.integers(1, 20_000, (400, 50)) * (rng.random((400, 50)) < 0.7)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(gaps.cumsum(1).ravel(), unit=unit)
    task = task_of(pd.DataFrame({"sequence": np.arange(400).repeat(50), "time": times}))
    assert task.facts["n_tied"] > 5000 and task.sequences.n_tied == 0
    assert np.isfinite(Poisson().fit(task).score(task).time_score).all()


def test_more_ties_than_a_step_has_floats_still_rise():
    spread = spread_ties(np.full(50, 2e4), 10 * np.spacing(2e4), np.random.default_rng(0))
    assert (np.diff(spread) > 0).all() and spread[-1] - 2e4 < 60 * np.spacing(2e4)


@pytest.mark.parametrize("last_step", [4, 5])
def test_a_declared_window_keeps_the_events_and_the_length_of_its_outer_steps(last_step):
    """Whole days 0 to 4 are the window from 0 to 5, whichever of the two the file calls its end."""
    task = task_of(poisson_table(np.floor), start=0, end=last_step)
    sequences = task.sequences
    assert task.facts["n_given"] == 0
    assert (sequences.starts == 0).all() and np.allclose(sequences.ends, 5)
    assert np.bincount(sequences.times.astype(int)) / 3000 == pytest.approx([1] * 5, abs=0.06)


def test_an_event_that_opens_every_window_stays_given():
    table = poisson_table(np.floor, 200).dropna()
    task = task_of(table.assign(time=table.time - table.groupby("sequence").time.transform("min")))
    assert task.facts["n_given"] == table.sequence.nunique() and task.facts["n_spread"] > 0


@pytest.mark.parametrize("split", ["train", "test"])
def test_a_few_stray_values_leave_the_others_their_steps(split):
    table = poisson_table(np.floor, 300, duration=20).dropna()
    table["rating"] = np.random.default_rng(1).integers(1, 6, len(table)).astype(float)
    table.loc[table.index[table.split == split][:300:10], ["time", "rating"]] += 0.37
    facts = task_of(table).facts
    assert [facts["time_step"], *facts["mark_steps"]] == pytest.approx([1, 1])


def test_continuous_or_nearly_regular_numbers_have_no_step():
    rng = np.random.default_rng(0)
    assert step_of_most(rng.exponential(size=5000)) == step_of_most(rng.normal(10, 0.05, 500)) == 0


def test_the_test_sequences_do_not_change_the_training_times():
    table = poisson_table(np.floor, 300).dropna()
    finer = table.assign(time=table.time + 0.001 * (table.split == "test") * table.index)
    np.testing.assert_array_equal(task_of(table).known.times, task_of(finer).known.times)


def test_a_stored_model_scores_a_short_sequence_alone_as_among_others(tmp_path):
    table = poisson_table(np.sort, 100, duration=3).dropna()
    table["amount"] = np.random.default_rng(1).lognormal(2, 1, len(table))
    sequences = npp.read_sequences(table, start=0, end=3)
    MultivariateHawkes().fit(npp.SequenceTask.of(sequences)).save(tmp_path / "model.npz")
    model = MultivariateHawkes.load(tmp_path / "model.npz")
    alone = pd.concat([model.score(sequences.subset([k])) for k in range(len(sequences))])
    columns = ["time_score", "mark_score"]
    np.testing.assert_allclose(alone[columns], model.score(sequences)[columns], atol=1e-9)


def test_a_model_scores_with_the_time_step_of_its_fit():
    sequences = npp.read_sequences(poisson_table(np.sort, 100))
    model = Poisson().fit(npp.SequenceTask.of(sequences, time_step=0.25))
    moves = model.score(sequences).time - sequences.times
    assert moves.min() >= 0 and 0.2 < moves.max() < 0.25


def test_a_mark_with_a_spike_gets_a_warning_and_a_coarse_one_none():
    table, rng = poisson_table(np.sort, 200).dropna(), np.random.default_rng(1)
    table["tip"] = rng.exponential(5, len(table)).round(2) * (rng.random(len(table)) < 0.7)
    table["rating"] = rng.integers(1, 6, len(table))
    (warning,) = task_of(table).warnings()
    assert "share one value of tip. " in warning


def test_intervals_and_residuals_do_not_depend_on_where_the_empty_sequences_stand():
    mixed = npp.read_sequences(poisson_table(np.sort, 4000, duration=0.7), start=0, end=0.7)
    mixed = replace(mixed, splits=np.arange(4000) % 3)
    empty_last = mixed.subset(np.argsort(mixed.lengths == 0, kind="stable"))
    runs = [npp.compare(npp.SequenceTask.of(s), {"p": Poisson()}) for s in (mixed, empty_last)]
    widths = [np.ptp(run.results["p"].facts["intervals"]["time_ll"]) for run in runs]
    assert widths[1] == pytest.approx(widths[0], rel=0.2)
    assert runs[1].scores.residual.mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("horizon", [None, 1.0])
def test_a_model_by_easytpp_s_convention_simulates_in_the_unit_of_the_sequences(horizon):
    hours = npp.read_sequences(poisson_table(np.sort, 300, duration=24), time_unit="hours")
    model = Poisson().fit(npp.SequenceTask.of(hours, convention="easytpp"))
    simulated = model.simulate_sequences(hours, horizon=horizon)
    assert simulated.lengths.mean() == pytest.approx(48 if horizon else 24, rel=0.07)
    firsts = [each.times[each.is_first] for each in (simulated, hours)]
    np.testing.assert_allclose(*firsts)
