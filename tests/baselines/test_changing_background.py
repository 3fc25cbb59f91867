"""ETAS says so where it has taken a changing background for triggering."""

import re

import numpy as np
import pytest

import npp
from baselines import ETAS, IncompleteETAS, simulate_catalog, simulate_stimulation
from baselines.etas.changing_background import compare_backgrounds


def poisson_times(rates, days, rng):
    return np.sort(
        np.concatenate(
            [
                rng.uniform(i * days, (i + 1) * days, rng.poisson(rate * days))
                for i, rate in enumerate(rates)
            ]
        )
    )


def warned(catalog, model):
    task = npp.CatalogTask.of(catalog, m_cut=1.0, test=False)
    return any(
        "background rate is not constant" in text for text in model.fit(task).warnings_on(task)
    )


def test_a_stimulation_is_warned_of_where_its_flow_is_given():
    catalog, flow = simulate_stimulation()
    task = npp.CatalogTask.of(catalog, covariates=flow)
    (warning,) = ETAS().fit(task).warnings_on(task)
    assert "an injection" in warning and "etas_driven" in warning


@pytest.mark.parametrize(
    ("rates", "model"),
    [([0.2, 10, 0.2], ETAS()), ([1, 5], ETAS()), (np.geomspace(0.2, 10, 5), IncompleteETAS())],
    ids=["pulse", "step", "ramp"],
)
def test_a_rate_that_changes_without_triggering_is_warned_of(rates, model):
    rng = np.random.default_rng(0)
    times = poisson_times(rates, 50, rng)
    assert warned(npp.Catalog(times, (0.95 + rng.exponential(0.43, len(times))).round(1)), model)


@pytest.mark.parametrize("seed", range(4))
def test_true_triggering_is_not(seed):
    assert not warned(simulate_catalog(days=100, n_mainshocks=0, seed=seed), ETAS())


def test_the_reference_step(real, cli):
    err = cli("fit", f"data.path={real / 'cases/poisson_step.csv'}", "models=[etas]")[2]
    rates = re.search(r"from about (\S+) to (\S+) events of M1\+ a day", err).groups()
    assert list(map(float, rates)) == pytest.approx([0.1, 10], rel=0.05)
    assert "(0.91) is too high" in err and "Compare with etas_driven" in err


def test_the_range_of_rates_includes_a_silence_at_the_end():
    rng = np.random.default_rng(0)
    times = poisson_times([5], 100, rng)
    catalog = npp.Catalog(times, (0.95 + rng.exponential(0.43, len(times))).round(1))
    low, high = compare_backgrounds(npp.CatalogTask.of(catalog, test=False, end=140)).rates
    assert low < 0.2 and high == pytest.approx(5, rel=0.2)
