"""Each mechanism of the ETAS models is simulated as it is scored.

On a model's own simulations, the derivative of its log-likelihood in any parameter has the mean 0.
A simulator that drops or bends a mechanism moves that mean for the mechanism's parameter.
"""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest

import npp
from baselines import ETAS, BayesianETAS, IncompleteETAS, SequenceETAS, SpaceTimeETAS
from baselines.etas.sequence.model import FittedPrior
from baselines.etas.sequence.priors import SequencePrior
from baselines.etas.sequence.process import Parameters
from npp.core.scoring import outcome_scores
from npp.numerics.posterior import Posterior
from npp.process.smoothed_map import SmoothedMap
from tests.seasonal import Seasonal
from tests.tasks import continued

SEASONS = {"cosine": 0.5, "sine": -0.4}
OMORI = {"mu": 2.0, "K": 0.04, "alpha": 1.0, "c": 0.01, "p": 1.2, "beta": 2.3}
SPACE = {"mu": 4e-5, "k0": 0.11, "a": 1.5, "c": 0.01, "omega": -0.2, "tau": 2.0, "beta": 2.3}
SPACE |= {"d": 60.0, "gamma": 0.7, "rho": 0.5, "on_fault": 0.6}
SEQUENCE = Parameters(-1.9, -1.9, 1.1, -2.0, 1.0, 2.8, 0.3, -0.2)._asdict()
CYCLE = {"background_in_time": Seasonal(period=4.0)}
# For each case: the model, the values of its parameters, and the days that are simulated.
CASES = {
    "etas": (ETAS(**CYCLE), OMORI | SEASONS, 1500),
    "blind time": (
        IncompleteETAS(adapt=False, **CYCLE),
        OMORI | SEASONS | {"blind_time": 0.1},
        2000,
    ),
    "drift": (IncompleteETAS(), OMORI | {"blind_time": 0.5, "drift": 0.05, "plain_mu": 6.0}, 2000),
    "space": (SpaceTimeETAS(**CYCLE), SPACE | SEASONS, 600),
    "sequence": (SequenceETAS(particles=256, learn=False), SEQUENCE, 600),
}


@pytest.fixture(
    scope="module",
    params=[pytest.param(case, marks=[pytest.mark.slow] * (case == "sequence")) for case in CASES],
)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def task(case, catalog, located_task):
    """All events are targets, so that all of them tell."""
    if case != "space":
        return npp.CatalogTask.of(catalog, m_cut=1.0)
    return replace(located_task, thresholds=replace(located_task.thresholds, m_target=1.0))


@pytest.fixture(scope="module")
def fitted(case, task):
    return copy(CASES[case][0]).fit(task)


def with_values(fitted, values):
    """Copy a fitted model, and give the copy these parameters."""
    model, found = copy(fitted), fitted.result
    if isinstance(model, SequenceETAS):
        certain = SequencePrior(np.array(list(values.values())), np.full(len(values), 1e-6))
        model.fitted = FittedPrior(certain, m_mainshock=2.5, n_sequences=0)
        return model

    def among(names):
        return {name: values[name] for name in names if name in values}

    parameters = replace(found.fit.parameters, **among(vars(found.fit.parameters)))
    fit = replace(found.fit, parameters=parameters, others=among(found.fit.others))
    if "on_fault" in values:
        region, share = model.fitted_region, values["on_fault"]
        fault = region.draw(1, np.random.default_rng(0)), np.full(1, 8.0)
        inside = SmoothedMap(*fault, np.ones(1), 0.0).density(cells(region)).mean() * region.area
        masses, level = np.array([share / inside]), (1 - share) / region.area
        fit = replace(fit, background=SmoothedMap(*fault, masses, level))
    if "plain_mu" in values:
        found = replace(found, plain=replace(parameters, mu=values["plain_mu"]))
    model.fitted = replace(found, fit=fit, **among(vars(found)))
    model.magnitude_law = replace(model.law, beta=values["beta"])
    return model


def cells(region):
    west, south, east, north = region.shape.bounds
    points = np.stack(np.meshgrid(np.linspace(west, east, 400), np.linspace(south, north, 400)), -1)
    return points.reshape(-1, 2)[region.contains(points.reshape(-1, 2))]


def event_scores(model, task, window):
    scores = model.score(task, window)
    parts = [part for part in ("time", "magnitude", "location") if f"{part}_score" in scores]
    return sum(outcome_scores(scores, part) for part in parts)


def test_no_parameter_could_explain_the_simulations_better(case, fitted, task):
    (_, values, days), start = CASES[case], task.split.end
    plan = npp.SimulationPlan(npp.Window(start, start + days), m_max=6.5, max_events=20_000)
    own = continued(task, start, with_values(fitted, values).simulate(task, plan), 0)
    assert 1500 < own.n_scored(plan.window) < plan.max_events
    deviations = {}
    for name, value in values.items():
        lower, higher = (
            event_scores(with_values(fitted, values | {name: value * factor}), own, plan.window)
            for factor in (0.999, 1.001)
        )
        deviations[name] = (higher - lower).sum() / np.linalg.norm(higher - lower)
    assert deviations == pytest.approx(dict.fromkeys(values, 0.0), abs=3.5)


def after_a_large_event(task):
    """The task, with its last event made an M4.5."""
    magnitudes = np.append(task.catalog.magnitudes[:-1], 4.5)
    return replace(task, catalog=replace(task.catalog, magnitudes=magnitudes))


def assert_the_first_wait_is_the_scored_one(model, task, start, n_catalogs=20_000, **limits):
    grid = start + np.append(0, np.geomspace(1e-5, 10, 200))
    expected = model.rates(task, grid).compensator.cumsum()
    rows = np.searchsorted(expected, [0.1, 0.3, 0.7, 1.2, 2.0])
    plan = npp.SimulationPlan(
        npp.Window(start, grid[rows[-1] + 1]), n_catalogs, m_max=6.5, **limits
    )
    simulated, scored = model.simulate(task, plan), np.exp(-expected[rows])
    quiet = np.array([(simulated.counts(until=time) == 0).mean() for time in grid[rows + 1]])
    assert (np.abs(quiet - scored) < 4 * np.sqrt(scored * (1 - scored) / n_catalogs)).all()


@pytest.mark.parametrize("age", [0.02, 1.0])
def test_the_history_triggers_the_first_event_as_scored(case, fitted, task, age):
    model, task = with_values(fitted, CASES[case][1]), after_a_large_event(task)
    assert_the_first_wait_is_the_scored_one(model, task, task.catalog.times[-1] + age)


def test_each_catalog_of_bayesian_etas_has_a_draw_of_its_own(catalog):
    task = npp.CatalogTask.of(catalog, m_cut=1.0)
    model, start = BayesianETAS(method="laplace", draws=200).fit(task), task.split.end + 50
    draws = {name: values[..., :2].copy() for name, values in model.posterior.draws.items()}
    draws["mu"][:] = [0.3, 3.0]
    model.fitted = replace(model.result, posterior=Posterior(draws), origin=start)
    assert_the_first_wait_is_the_scored_one(model, task, start)


def test_each_catalog_of_etas_sequence_has_a_draw_of_its_own(catalog):
    """From this age on all events are reliable, so the scores learn from the whole silence."""
    task = after_a_large_event(npp.CatalogTask.of(catalog, m_cut=1.0))
    model = with_values(SequenceETAS(learn=False).fit(task.until(30)), SEQUENCE)
    model.result.prior.sd[0] = 1.5
    assert_the_first_wait_is_the_scored_one(model, task, task.catalog.times[-1] + 0.1, max_events=1)


def test_the_room_for_events_changes_no_catalog(case, fitted, task, monkeypatch):
    plan = npp.SimulationPlan(npp.Window(task.split.end, task.split.end + 3), 200, max_events=8)
    model = with_values(fitted, CASES[case][1])
    at_once = model.simulate(task, plan)
    monkeypatch.setattr("npp.core.simulation._SPARE_ROOM", 1)
    np.testing.assert_equal(vars(model.simulate(task, plan)), vars(at_once))
    assert 0 < at_once.censored.sum() < plan.n_catalogs
