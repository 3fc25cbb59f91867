"""`neural_space` simulates the locations that it scores.

Hide each simulated location among points that are uniform in the region. Given those candidates,
each is the simulated one with a probability proportional to its scored density. So in any order
that does not tell which it is, the probability of the candidates before it is uniform. The order
that best shows a missing mechanism is by the ratio of the densities with and without it.
"""

import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import npp
from baselines import ETAS, SpaceTimeETAS
from npp.neural.neural_space import simulation
from npp.neural.neural_space.density import Mixture, kernels_of
from npp.neural.neural_space.features import Events

# The region is a square of this many km on a side.
SIDE = 40
N_CATALOGS, N_EVENTS, N_CANDIDATES = 16, 250, 16
ACCEPTED, REJECTED = 1e-4, 1e-8


@pytest.fixture(scope="module")
def task():
    """Its events lie along a diagonal band, which reaches the region's edge."""
    rng, n = np.random.default_rng(0), 80
    x, y = (rng.uniform(3, 37, n) + rng.normal(0, 2, (2, n))).clip(0.1, SIDE - 0.1)
    magnitudes = 1 + rng.exponential(0.4, n).round(1)
    catalog = npp.Catalog(np.sort(rng.uniform(0, 80, n)), magnitudes, details={"x": x, "y": y})
    return npp.CatalogTask.of(catalog, m_cut=1, region=[0, SIDE, 0, SIDE], use_val=False)


@pytest.fixture(scope="module")
def model(task):
    """Its weights are random, so that every mechanism acts strongly."""
    fixed = {"mu": 5e-4, "k0": 3.0, "a": 1.5, "c": 0.01, "omega": 0.1, "tau": 100.0, "d": 16.0}
    etas = SpaceTimeETAS(fixed=fixed | {"gamma": 0.3, "rho": 1.5})
    locations = npp.NeuralLocations(etas=etas, kernels=2, width=8)
    model = npp.NeuralSpace(times=ETAS(), locations=locations)
    model.fit(task, runtime=npp.Runtime(max_epochs=0))
    rng = np.random.default_rng(0)
    spreads = {"event_layers.last.weight": 0.2, "query_layers.last.weight": 3.0}
    spreads |= {"age_corrections": 1.5, "shift_coefficients": 0.5, "shape_coefficients": 0.7}

    def with_noise(name, values):
        if name.endswith("query_layers.last.bias"):
            # The time-independent kernels and the uniform background start with little weight.
            return values + np.pad(np.float32([0, 3, 0, 4.5]), (0, len(values) - 4))
        spread = sum(spread for end, spread in spreads.items() if name.endswith(end))
        return values + rng.normal(0, spread, values.shape).astype(np.float32)

    return changed(model, with_noise)


def changed(model, change):
    model, part = copy.copy(model), copy.copy(model.result.locations)
    weights = {name: change(name, values) for name, values in part.result.weights.items()}
    part.fitted = replace(part.result, weights=weights)
    model.fitted = replace(model.result, locations=part)
    return model


def without(model, mechanism):
    weights = model.result.locations.result.weights

    def zeroed(end):
        return lambda name, values: values * (not name.endswith(end))

    def unweighted(*outputs):
        """Take all weight from the kernels or backgrounds that these query outputs scale."""

        def change(name, values):
            if name.endswith("query_layers.last.bias"):
                return values - 100 * np.isin(range(len(values)), outputs)
            return values

        return change

    changes = {
        "shifts": zeroed("shift_coefficients"),
        "shapes": zeroed("shape_coefficients"),
        "event layers": zeroed("event_layers.last.weight"),
        "query layers": zeroed("query_layers.last.weight"),
        "corrections by age": zeroed("age_corrections"),
        "decaying kernels": unweighted(0),
        "time-independent kernels": unweighted(1),
        "mapped background": unweighted(2),
        "uniform background": unweighted(3),
        "second member": lambda name, _: weights[name.replace("members.1", "members.0")],
    }
    return changed(model, changes[mechanism])


def simulate(model, task, n_catalogs=N_CATALOGS, n_events=N_EVENTS):
    """Give each catalog as a task. All have the same times and magnitudes, in bursts."""
    rng = np.random.default_rng(1)
    times = task.catalog.times[-1] + np.cumsum(10 ** rng.uniform(-2, 1, n_events))
    magnitudes, ids = 1 + rng.exponential(0.4, n_events).round(1), np.arange(n_catalogs)
    events = (np.tile(values, n_catalogs) for values in (times, magnitudes))
    blank = npp.Simulations(ids.repeat(n_events), *events, ids < 0)
    locations = simulation.simulate_locations(model.result.locations, task, blank, rng)
    assert task.located.region.contains(locations).all()
    catalog = npp.Catalog(
        np.append(task.catalog.times, times), np.append(task.catalog.magnitudes, magnitudes)
    )
    spaces = (
        replace(task.space, locations=np.vstack([task.space.locations, own]))
        for own in locations.reshape(n_catalogs, n_events, 2)
    )
    return [replace(task, catalog=catalog, recorded_times=catalog.times, space=s) for s in spaces]


def normalised(densities):
    return densities / densities.sum(axis=1, keepdims=True)


def probabilities(model, catalogs, candidates):
    """Give the scored probability that each candidate is the simulated one, [events, any]."""
    densities = np.vstack(
        [
            model.location_density(own, own.catalog.times[-N_EVENTS:], points)
            for own, points in zip(catalogs, candidates, strict=True)
        ]
    )
    return normalised(densities)


@pytest.fixture(scope="module")
def simulated(model, task):
    """An event's first candidate is its simulated location."""
    catalogs = simulate(model, task)
    shape = N_CATALOGS, N_EVENTS, N_CANDIDATES, 2
    candidates = np.random.default_rng(2).uniform(0, SIDE, shape)
    candidates[:, :, 0] = [own.space.locations[-N_EVENTS:] for own in catalogs]
    return catalogs, candidates, probabilities(model, catalogs, candidates)


def p_value(scored, order):
    before = (scored * (order < order[:, :1])).sum(axis=1)
    tied = (scored * (order == order[:, :1])).sum(axis=1)
    quantiles = before + tied * np.random.default_rng(0).random(len(scored))
    return stats.kstest(quantiles, "uniform").pvalue


@pytest.mark.slow
@pytest.mark.parametrize(
    "mechanism",
    [
        "shifts",
        "shapes",
        "event layers",
        "query layers",
        "corrections by age",
        "decaying kernels",
        "time-independent kernels",
        "mapped background",
        "uniform background",
        "second member",
    ],
)
def test_each_mechanism_is_simulated_as_it_is_scored(model, simulated, mechanism):
    catalogs, candidates, scored = simulated
    lacking = probabilities(without(model, mechanism), catalogs, candidates)
    assert p_value(scored, scored / lacking) > ACCEPTED
    assert p_value(lacking, scored / lacking) < REJECTED


def test_locations_are_as_concentrated_and_as_near_the_edge_as_is_scored(simulated):
    _, candidates, scored = simulated
    from_centre = np.abs(np.vstack(candidates) - SIDE / 2).max(axis=2)
    for order in (scored, from_centre):
        assert p_value(scored, order) > ACCEPTED


def test_the_history_triggers_by_weights_that_change_steeply_between_knots(model, task):
    def zigzag(name, values):
        if name.endswith("age_corrections"):
            return values + np.resize(np.float32([30, -31]), values.shape)
        return values

    model, rng, n = changed(model, zigzag), np.random.default_rng(1), 4000
    times = task.catalog.times[-1] + np.geomspace(1e-3, 1, n)
    first_events = npp.Simulations(np.arange(n), times, np.ones(n), np.zeros(n, bool))
    candidates = rng.uniform(0, SIDE, (n, N_CANDIDATES, 2))
    candidates[:, 0] = simulation.simulate_locations(
        model.result.locations, task, first_events, rng
    )
    scored = normalised(model.location_density(task, times, candidates))
    lacking = normalised(
        without(model, "decaying kernels").location_density(task, times, candidates)
    )
    assert p_value(scored, scored / lacking) > ACCEPTED
    assert p_value(lacking, scored / lacking) < REJECTED


def test_simulated_events_get_the_kernels_that_scoring_gives_them(model, task, monkeypatch):
    found = []

    def recorded(*arguments):
        found.append(kernels_of(*arguments))
        return found[-1]

    monkeypatch.setattr(simulation, "kernels_of", recorded)
    catalogs, network = simulate(model, task, 3, 70), model.result.locations.network(task)
    history, *steps = found
    for index, own in enumerate(catalogs):
        scored = Mixture(network, Events.of(own, network.setup), own.located.region).kernels
        simulated = np.concatenate([history, *(step[..., [index]] for step in steps)], axis=-1)
        np.testing.assert_allclose(simulated, scored, rtol=1e-3, atol=1e-3)
