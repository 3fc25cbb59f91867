import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npp
from baselines import ETAS, Poisson
from npp import CatalogTask, InputError
from npp.data import magnitudes as mags


def numbered(n=100, magnitudes=None):
    sizes = np.resize([3.0, 3.1, 3.0, 3.4] if magnitudes is None else magnitudes, n)
    return npp.Catalog(np.arange(n) * 1.5, sizes, resolution=0.1)


def sizes(task):
    return [task.n_scored(window) for window in task.split.periods().values()]


def test_the_default_split_is_60_20_20_after_the_first_event():
    assert sizes(CatalogTask.of(numbered(101))) == [60, 20, 20]
    assert sizes(CatalogTask.of(numbered(101), test_start=76)) == [40, 10, 50]
    assert sizes(CatalogTask.of(numbered(101), test=False)) == [80, 20, 0]


def test_a_period_holds_its_start_and_only_the_last_holds_its_end():
    task = CatalogTask.of(numbered(), train_start=0, val_start=15, test_start=30, end=45)
    assert sizes(task) == [10, 10, 11]


def test_thresholds_are_safe_against_rounding():
    task = CatalogTask.of(numbered(100, [2.9999999, 2.9, 3.3000001, 2.8]), m_cut=2.9, m_target=3)
    assert (len(task.catalog), len(task.targets)) == (75, 50)
    assert task.thresholds.step == 0.1
    assert task.thresholds.target_edge == pytest.approx(2.95)


@pytest.mark.parametrize(
    ("threshold", "edge"), [(2.99, 2.95), (3.01, 3.05), (0, -0.05), (-1, -1.05)]
)
def test_the_lower_edge_opens_the_first_bin_that_counts(threshold, edge):
    assert mags.lower_edge(threshold, 0.1) == pytest.approx(edge)


def test_a_value_on_a_bin_edge_goes_up():
    np.testing.assert_array_equal(
        mags.round_to_step(np.array([2.05, 2.15, 2.25, -0.05]), 0.1), [2.1, 2.2, 2.3, 0]
    )


@pytest.mark.parametrize("step", [0.0, 0.01, 0.1, 0.5])
def test_the_b_value_is_unbiased_by_rounding(step):
    law = mags.GutenbergRichter(2.3, mags.lower_edge(0, step), step)
    sample = law.sample(200_000, 20.0, np.random.default_rng(0))
    assert mags.GutenbergRichter.fit(sample, 0, step).beta == pytest.approx(2.3, abs=0.02)
    assert mags.detect_step(sample) == min(step, 0.1)


def test_ties_are_spread_by_the_seed_within_the_resolution():
    stamps = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.r_[0:1400:7, 70, 70, 700], "s")
    catalog = npp.read_catalog(pd.DataFrame({"time": stamps, "mag": np.resize([1.0, 1.3], 203)}))
    first, again, other = (CatalogTask.of(catalog, seed=seed) for seed in (0, 0, 1))
    moved = (first.catalog.times - catalog.times) * 86400
    assert first.n_tied == 3 and (moved > 0).sum() == 5 and moved.max() < 1
    assert np.diff(first.catalog.times).min() * 86400 > 1e-3
    np.testing.assert_array_equal(first.catalog.times, again.catalog.times)
    assert (first.catalog.times != other.catalog.times).any()
    assert first.describe()["targets"] == other.describe()["targets"]


def test_dates_without_times_are_refused_by_name_before_any_fit():
    days = np.repeat(pd.date_range("2020-01-01", periods=50), 4)
    catalog = npp.read_catalog(pd.DataFrame({"date": days, "mag": np.resize([1.0, 1.3], 200)}))
    models = {"poisson": Poisson(), "etas": ETAS()}
    with pytest.raises(InputError, match=r"^etas cannot use this data.*count models"):
        npp.compare(CatalogTask.of(catalog), models)
    assert models["poisson"].fitted is None


def test_an_m_cut_below_completeness_is_warned_of():
    catalog = numbered(1000, [1.0, 1.5, 1.5, 1.5, 1.7, 2.0])
    assert "completeness (1.5)" in CatalogTask.of(catalog).warnings()[0]
    assert CatalogTask.of(catalog, m_cut=1.5).warnings() == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m_cut": 3.1, "m_target": 3.0}, "below m_cut"),
        ({"m_target": 5}, "no target events"),
        ({"val_start": 50, "test_start": 20}, "out of order"),
        ({"test_start": 500}, "outside the data"),
        ({"test_start": 30.1, "end": 30.2}, "no target events .* test period"),
        ({"test_start": "2014-01-01"}, "numbers of days"),
        ({"magnitude_step": -1}, "magnitude_step"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        CatalogTask.of(numbered(), **options)


def test_where_ties_are_common_no_wait_is_a_whole_step():
    days = np.floor(np.random.default_rng(0).exponential(6, 2000).cumsum())
    task = CatalogTask.of(npp.Catalog(days, np.resize([1.0, 1.3], 2000), resolution=1.0))
    assert stats.kstest(task.catalog.times % 1, "uniform").pvalue > 0.01


def test_one_stray_magnitude_does_not_refine_the_step():
    assert mags.detect_step(np.append(np.resize([2.0, 2.1, 2.7], 500), 2.13)) == 0.1
