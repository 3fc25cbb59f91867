"""What is chosen for an incomplete catalog, and that a complete one is left alone."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import npp
from baselines import Poisson, simulate_catalog
from npp import CatalogTask
from npp.data.axis import TimeAxis
from npp.data.completeness import Choice


def recorded(years, rate, smallest, completeness, seed=0):
    """Events with b = 1 from 1970, of which half are seen at `completeness(year)`."""
    rng = np.random.default_rng(seed)
    ages = np.sort(rng.uniform(0, years, years * rate))
    sizes = smallest - 0.05 + rng.exponential(1 / np.log(10), len(ages))
    seen = rng.random(len(ages)) < ndtr((sizes - completeness(ages)) / 0.2)
    return npp.Catalog(365.25 * ages[seen], sizes[seen].round(1), TimeAxis())


def improving(seed=0):
    """Its first 30 years begin at M3, and the next 20 at M2."""
    return recorded(50, 300, 2.0, lambda age: np.where(age < 30, 3.0, 0.0), seed)


def b_value(task):
    return task.gutenberg_richter(task.split.fitting).b_value


@pytest.mark.parametrize("seed", range(5))
def test_a_roll_off_is_cut_away(seed):
    task = CatalogTask.of(recorded(20, 8000, 0.0, lambda age: 1.5, seed))
    assert 1.5 <= task.thresholds.m_cut == task.thresholds.m_target <= 2.0
    assert b_value(task) == pytest.approx(1, abs=0.12)
    assert f"data.m_cut={task.thresholds.m_cut:g}" in task.warnings()[0]


@pytest.mark.parametrize("seed", range(5))
def test_an_early_era_that_misses_small_events_is_history_only(seed):
    task = CatalogTask.of(improving(seed))
    assert task.split.train_start / 365.25 == pytest.approx(30, abs=1)
    assert task.catalog.times[0] < 365 and b_value(task) == pytest.approx(1, abs=0.06)
    typed = CatalogTask.of(
        improving(seed), m_cut=task.choice.m_cut, train_start=task.choice.train_start
    )
    assert typed.split == task.split and typed.warnings() == []


@pytest.mark.parametrize("share", [0.003, 0.2, 0.5])
def test_zeros_that_stand_for_unknown_are_cut_away(share):
    catalog = recorded(1, 600, 2.0, lambda age: 0.0)
    sizes = np.where(
        np.arange(600) % round(1 / share) == 7 % round(1 / share), 0, catalog.magnitudes
    )
    task = CatalogTask.of(npp.Catalog(catalog.times, sizes))
    assert 1.9 <= task.thresholds.m_cut <= 2.2 and b_value(task) == pytest.approx(1, abs=0.15)


def test_complete_catalogs_are_left_alone_whatever_follows_their_mainshocks():
    catalogs = [recorded(1, n, 2.0, lambda age: 0.0, seed) for n in (30, 300) for seed in range(50)]
    catalogs += [simulate_catalog(days=400, seed=seed) for seed in range(3)]
    assert all(CatalogTask.of(catalog).choice is None for catalog in catalogs)


@pytest.mark.parametrize(
    "file",
    ["catalogs/central_italy_horus.csv", "catalogs/white.csv", "formats/scedc_search.txt"],
)
def test_real_catalogs_that_are_complete_are_left_alone(real, file):
    for test in (True, False):
        assert CatalogTask.of(npp.read_catalog(real / file), test=test).choice is None


@pytest.mark.parametrize("split", [{"test_start": "2015"}, {"use_val": False}])
def test_the_choice_never_sees_the_test_period(split):
    catalog = recorded(50, 3000, 0.5, lambda age: 2.6 - age / 30)
    task = CatalogTask.of(catalog, **split)
    later = (catalog.times >= task.split.test_start) & (catalog.magnitudes >= task.choice.m_cut)
    changed = npp.Catalog(catalog.times, np.where(later, 7.0, catalog.magnitudes), catalog.axis)
    assert CatalogTask.of(changed, **split).choice == task.choice


def test_a_choice_that_moves_the_test_period_forward_is_made_again(monkeypatch):
    choose, ends = Choice.of, []

    def recording(catalog, window, *rest, **options):
        ends.append(window.end)
        return choose(catalog, window, *rest, **options)

    monkeypatch.setattr(Choice, "of", recording)
    task = CatalogTask.of(recorded(50, 3000, 0.5, lambda age: 2.6 - age / 30))
    assert ends[-1] <= task.split.test_start < ends[0]


def test_what_the_user_sets_stands_and_is_warned_of():
    catalog = improving()
    for options in ({"m_cut": 2.0}, {"m_target": 2.5}):
        task = CatalogTask.of(catalog, **options)
        assert task.thresholds.m_cut == 2.0 and task.split.train_start < 365
        assert "complete with data.m_cut=2 split.train_start=" in task.warnings()[0]
    task = CatalogTask.of(catalog, train_start="1975")
    assert task.axis.label(task.split.train_start).startswith("1975-01-01")


def test_a_fitted_model_scores_a_bare_catalog_with_its_own_thresholds_and_start(tmp_path):
    catalog = improving()
    for task in (CatalogTask.of(catalog), CatalogTask.of(catalog, m_cut=2.0, m_target=3.0)):
        Poisson().fit(task).save(tmp_path / "model.npz")
        model = Poisson.load(tmp_path / "model.npz")
        pd.testing.assert_frame_equal(model.score(catalog), model.score(task))


def test_inspect_shows_completeness_through_time(cli):
    improving().to_frame().to_csv("a.csv", index=False)
    facts = json.loads(cli("inspect", "a.csv", "--json")[1])
    levels = [period["completeness"] for period in facts["completeness_by_period"]]
    assert min(levels[:4]) >= 2.8 and max(levels[-3:]) <= 2.1
    assert "2.0 from 201" in cli("inspect", "a.csv")[1]
