"""What every model of sequences promises. A file in conf/models gets a model these tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import npp
from npp.core.scoring import outcome_scores
from npp.core.sequences.scoring import _with_empty_ones_scattered, score_sequences, sequence_numbers
from tests.sequences import marked_sequences
from tests.test_contract import NAMES, configured

OF_SEQUENCES = [name for name in NAMES if isinstance(configured(name), npp.SequenceModel)]
QUICK = ["poisson", "hawkes", "intensity_free"]
BRIEF = npp.Runtime(max_epochs=2)


@pytest.fixture(scope="module")
def task():
    return npp.SequenceTask.of(marked_sequences())


@pytest.fixture(scope="module")
def tested(task):
    return task.within(task.split.test)


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK))
        for name in [*OF_SEQUENCES, "hawkes in torch"]
    ],
)
def name(request):
    return request.param


def fitted(name, task):
    model = configured(name)
    if name == "thp":  # so that the sequences span several windows
        model = replace(model, window=8)
    return model.fit(task, seed=1, runtime=BRIEF)


@pytest.fixture(scope="module")
def model(name, task):
    return fitted(name, task)


def longest_of(sequences):
    return sequences.subset([sequences.lengths.argmax()])


def laws_in(model, sequences, interval):
    for rows, laws in model.next_events(model.schema.encode(sequences)):
        if interval in rows:
            return laws.take(np.flatnonzero(rows == interval))
    raise AssertionError("An interval was left out.")


def test_it_has_learned_from_the_history(name, model, task):
    """Or the other tests would pass with that broken."""
    ours, poisson = (
        outcome_scores(m.score(task), "joint") for m in (model, fitted("poisson", task))
    )
    assert name == "poisson" or (ours - poisson).std() > 0.05


def test_later_events_leave_earlier_scores_and_predictions_unchanged(model, tested):
    one = longest_of(tested)
    later = np.arange(len(one.times)) >= 20
    altered = replace(
        one,
        times=np.where(later, (one.times + one.times[19]) / 2, one.times),
        types=np.where(later, (one.types + 1) % 3, one.types),
        marks=np.where(later[:, None], 7.7, one.marks),
    )
    first, second = (model.score(each).drop(columns="survival_score") for each in (one, altered))
    pd.testing.assert_frame_equal(first[:20], second[:20], rtol=1e-9)
    predictions = ["predicted_type", "median_wait", "mean_wait"]
    pd.testing.assert_frame_equal(first[predictions][:21], second[predictions][:21], rtol=1e-9)


def test_a_sequence_scores_the_same_alone_and_among_others(model, task, tested):
    together = model.score(task)
    alone = [model.score(tested.subset([i])) for i in np.flatnonzero(tested.lengths)[:4]]
    columns = ["time_score", "survival_score", "mark_score", "mean_wait"]
    expected = pd.concat(alone)[columns].to_numpy()
    np.testing.assert_allclose(together[columns][: len(expected)], expected, rtol=1e-9, atol=1e-12)


def test_the_cumulative_hazard_is_the_integral_of_the_rates_and_has_no_limit(model, tested):
    laws = laws_in(model, longest_of(tested), 12)

    def at(waits):
        return laws.take(np.zeros(len(waits), int)).hazards(waits)

    edges = np.append(0, np.geomspace(1e-7, 30, 1500))
    rates = np.exp(at((edges[1:] + edges[:-1]) / 2).log_rates).sum(axis=1)
    expected = np.append(0, np.cumsum(rates * np.diff(edges)))
    np.testing.assert_allclose(at(edges[::100]).cumulative, expected[::100], rtol=2e-4, atol=1e-9)
    assert np.diff(at(10.0 ** np.arange(2, 7)).cumulative).min() > 1


def test_predictions_are_those_of_the_scored_law(model, tested):
    one = longest_of(tested)
    laws, row = laws_in(model, one, 12), model.score(one).iloc[12]
    edges = np.append(0, np.geomspace(1e-6, model.schema.wait_grid[-1], 1500))
    middles = (edges[1:] + edges[:-1]) / 2
    cumulative, log_rates = laws.take(np.zeros(1500, int)).hazards(middles)
    assert row.mean_wait == pytest.approx(np.exp(-cumulative) @ np.diff(edges), rel=0.03)
    assert row.median_wait == pytest.approx(np.interp(np.log(2), cumulative, middles), rel=0.03)
    chances = np.diff(edges) @ np.exp(log_rates - cumulative[:, None])
    assert chances[model.schema.types.index(row.predicted_type)] > chances.max() - 0.01


def test_the_density_of_type_and_mark_adds_up_to_one(model, tested):
    one = longest_of(tested)
    one = one.until(one.times[5:6])
    edges = np.sinh(np.linspace(-14, 16, 601)) * 0.01
    copies = one.subset([0] * 3 * 600)
    types, marks = copies.types.copy(), copies.marks.copy()
    types[5::6], marks[5::6, 0] = np.arange(3).repeat(600), np.tile(edges[1:] + edges[:-1], 3) / 2
    scores = score_sequences(model, replace(copies, types=types, marks=marks), predicting=False)
    densities = np.exp(scores.mark_score[5::6])
    assert densities @ np.tile(np.diff(edges), 3) == pytest.approx(1, abs=2e-3)


def test_whole_windows_are_scored_and_empty_ones_too(model, tested):
    empty = tested.subset([0]).until(tested.starts[:1] + 1e-6)
    empty = replace(empty, ends=empty.ends + 5)
    expected = -laws_in(model, empty, 0).hazards(empty.waits).cumulative[0]
    one = longest_of(tested)
    both = replace(
        one.subset([0, 0]).until(np.append(0.0, one.ends)), ends=np.append(empty.ends, one.ends)
    )
    totals = [outcome_scores(model.score(each), "time").sum() for each in (both, one)]
    assert totals[0] - totals[1] == pytest.approx(expected) and expected < -0.5
    last = laws_in(model, one, len(one.times)).hazards(one.waits[-1:]).cumulative[0]
    assert model.score(one).survival_score.sum() == pytest.approx(-last)


def test_the_validation_score_of_training_is_the_scorer_s(model, task):
    if model.held_out_score() is not None:
        if model.refit:  # the score is that of the weights before it
            model = replace(model, refit=False).fit(task, runtime=BRIEF)
        joint = outcome_scores(model.score(task, task.split.validation), "joint")
        assert model.held_out_score() == pytest.approx(joint.mean(), abs=2e-5)
    else:
        assert model.fit_window(task) == task.split.fitting


def test_a_loaded_model_scores_the_same(model, task, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded = npp.Model.load(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(loaded.score(task), model.score(task), check_exact=True)
    assert loaded.params() == model.params()


def test_one_seed_gives_one_fit_whatever_the_test_sequences_hold(name, model, task):
    sequences = task.sequences
    is_tested = sequences.owners >= task.split.test_start
    marks = np.where(is_tested[:, None], 100 * sequences.marks, sequences.marks)
    altered = replace(sequences, types=np.where(is_tested, 0, sequences.types), marks=marks)
    again = fitted(name, replace(task, sequences=altered))
    pd.testing.assert_frame_equal(again.score(task), model.score(task), check_exact=True)


def test_a_continuation_step_by_step_is_the_law_that_is_scored(model, tested):
    one = model.schema.encode(longest_of(tested))
    ((_, laws),) = model.continuations(one.until(one.times[2:3]))
    for event in range(3, 22):
        laws = laws.after(one.waits[[event]], one.types[[event]], one.marks[[event]])
    scored, wait = laws_in(model, longest_of(tested), 22), np.array([0.3])
    for stepped, expected in zip(laws.hazards(wait), scored.hazards(wait), strict=True):
        np.testing.assert_allclose(stepped, expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [None, 10.0])
def test_own_simulations_follow_the_scored_laws(model, tested, horizon):
    histories = tested.subset(np.arange(300) % len(tested))
    simulated = model.simulate_sequences(histories, horizon=horizon, seed=2)
    # Residuals run on through the windows, in the order in which scoring lays them end to end.
    laid = _with_empty_ones_scattered(simulated) if horizon is None else simulated
    coded, rng = model.schema.encode(laid), np.random.default_rng(0)
    starts = (laid.starts if horizon is None else histories.ends).repeat(coded.lengths + 1)
    quiet = np.clip(starts - coded.interval_starts, 0, coded.waits)
    areas, of_types, of_marks = np.zeros((3, len(quiet)))
    types = np.insert(coded.types, coded.offsets[1:], 0)
    marks = np.insert(coded.marks, coded.offsets[1:], 0, axis=0)
    for rows, laws in model.next_events(coded):
        cumulative, log_rates = laws.hazards(coded.waits[rows])
        areas[rows] = cumulative - laws.hazards(quiet[rows]).cumulative
        below = np.pad(special.softmax(log_rates, axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
        bounds = (below[np.arange(len(rows)), types[rows] + side] for side in (0, 1))
        of_types[rows] = rng.uniform(*bounds)
        mixtures = model.mark_laws(laws, coded.waits[rows], types[rows])
        shares = stats.norm.cdf(marks[rows, :, None], mixtures.means, mixtures.spreads)
        of_marks[rows] = (np.exp(mixtures.log_weights) * shares).sum(axis=(1, 2))
    new = coded.event_intervals[coded.times > starts[coded.event_intervals]]
    gaps = np.diff(areas.cumsum()[new])
    assert len(gaps) > 1500 and abs(gaps.mean() - 1) < 3.5 / np.sqrt(len(gaps))
    for uniforms in (-np.expm1(-gaps), of_types[new], of_marks[new]):
        assert stats.kstest(uniforms, "uniform").pvalue > 1e-3
    if horizon is None:
        np.testing.assert_allclose(model.score(simulated).residual[1:], gaps, atol=1e-8)


def test_simulations_are_seeded_capped_and_keep_their_histories(model, tested):
    some = tested.subset([0, 1, 1])
    first, second = (model.simulate_sequences(some, horizon=99, max_events=4) for _ in range(2))
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())
    pd.testing.assert_frame_equal(first.until(some.ends).to_frame(), some.to_frame())
    assert (first.lengths == some.lengths + 4).all() and first.source.counts["capped"] == 3
    assert (first.ends == first.times[first.offsets[1:] - 1]).all()


def test_a_type_unseen_in_training_is_scored_and_read(model, task, tested):
    one = longest_of(tested)
    types = np.where(np.arange(len(one.times)) == 4, 3, one.types)
    scores = model.score(replace(one, types=types, type_names=[*one.type_names, "new"]))
    assert np.isfinite(outcome_scores(scores, "joint")).all()
    assert np.exp(scores.type_score[4]) == pytest.approx(0.5 / (len(task.known.times) + 0.5))
    assert (sequence_numbers(scores) == 0).all() and "new" not in set(scores.predicted_type)


def test_other_data_is_refused(model, catalog, tested):
    with pytest.raises(npp.InputError, match="fitted to sequences, so it cannot score catalog"):
        model.score(npp.CatalogTask.of(catalog))
    with pytest.raises(npp.InputError, match=r"fitted with the marks \['size'\]"):
        model.score(replace(tested, mark_names=["weight"]))
