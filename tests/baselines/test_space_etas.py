import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import integrate

import npp
from baselines import SmoothedSeismicity, SpaceTimeETAS, simulate_located_catalog
from baselines.etas.space.likelihood import RANGES, Likelihood, Problem
from baselines.etas.synthetic import BOX
from npp.core.scoring import mean_scores, outcome_scores
from npp.data.split import Window

TRUTH = {"k0": 0.005, "a": 1.7, "c": 0.003, "omega": 0.0, "tau": 60.0, "d": 0.5, "gamma": 0.8}
TRUTH |= {"rho": 0.5}


@pytest.fixture(scope="module", params=["region", "plane"])
def model(request, located_task):
    return SpaceTimeETAS(edge=request.param).fit(located_task)


def added(model, task, row):
    """What each earlier event adds to the rate at this one, by the formula as it is published."""
    p, catalog, locations = model.parameters, task.catalog, task.space.locations
    lags, sizes = catalog.times[row] - catalog.times[:row], catalog.magnitudes[:row] - 1.0
    squared = ((locations[row] - locations[:row]) ** 2).sum(axis=1)
    in_time = np.exp(-lags / p.tau) * (lags + p.c) ** (-1 - p.omega)
    return (
        p.k0
        * np.exp(p.a * sizes)
        * in_time
        * (squared + p.d * np.exp(p.gamma * sizes)) ** (-1 - p.rho)
    )


def background(model, task, row):
    found, place = model.result.fit.background, task.space.locations[row]
    spreads = ((found.centres - place) ** 2).sum(axis=1) + found.widths**2
    density = found.level + (found.masses * found.widths / (2 * np.pi) / spreads**1.5).sum()
    return model.parameters.mu * task.space.region.area * density


def test_time_and_location_scores_make_up_the_pairwise_rate(model, located_task):
    task, scores = located_task, model.score(located_task)
    rows = np.flatnonzero(task.is_target)[-len(scores) :]
    rates = [background(model, task, row) + added(model, task, row).sum() for row in rows]
    found = scores.time_score + scores.residual + scores.location_score
    np.testing.assert_allclose(found, np.log(model.target_share(task) * np.array(rates)), atol=2e-5)


def test_the_declustered_catalog_is_the_pairwise_one(model, located_task):
    frame = model.decluster(located_task)
    assert frame.background_probability[0] == 1 and frame.parent.isna().tolist()[:2] == [
        True,
        False,
    ]
    errors = []
    for row in range(1, len(frame)):
        each, floor = added(model, located_task, row), background(model, located_task, row)
        assert frame.parent[row] == frame.event[each.argmax()]
        shares = np.array([floor, each.max()]) / (floor + each.sum())
        errors.append(shares - [frame.background_probability[row], frame.parent_probability[row]])
    assert np.abs(errors).max() < 0.02 and np.abs(np.mean(errors, axis=0)).max() < 3e-4


@pytest.mark.parametrize("edge", ["region", "plane"])
def test_the_fitted_likelihood_is_the_scored_one_and_has_its_gradient(located, edge):
    task = npp.CatalogTask.of(located, m_cut=1.0, region=list(BOX))
    values = dict(zip(RANGES, (5e-5, 0.05, 1.8, 0.01, 0.1, 20.0, 30.0, 0.7, 0.5), strict=True))
    model = SpaceTimeETAS(background="uniform", edge=edge, fixed=values).fit(task)
    events, window = model._history(task), task.split.fitting
    problem = Problem(events, window, 1.0, edge == "plane", False, npp.Background(), {})
    x = problem.coordinates.point(np.array(list(values.values())))
    rows, elsewhere = (
        np.arange(len(task.catalog))[window.rows(events.times)],
        problem.at(x + 0.01)[0],
    )
    sources = elsewhere.triggering.sources(events.times, task.space.locations, events.magnitudes)
    rng, decay = np.random.default_rng(0), elsewhere.triggering.decay
    parents = problem.forest.parents(sources, decay, rows, 0 * rows, 512, rng, 1e-9)
    likelihood = Likelihood(problem, rows, np.ones(len(rows)), parents, elsewhere)
    scores, found = model.score(task, window), likelihood(x)
    exact = sum(outcome_scores(scores, part).sum() for part in ("time", "location"))
    assert found.value == pytest.approx(exact, abs=0.1)
    steps = 0.5 / np.sqrt(found.information.diagonal())  # shorter ones drown in float32's rounding
    values = [[likelihood(x + k * step).value for k in (-2, -1, 1, 2)] for step in np.diag(steps)]
    expected = np.array(values) @ [1, -8, 8, -1] / 12 / steps
    np.testing.assert_allclose(found.gradient, expected, rtol=1e-3, atol=0.5)


def test_in_the_plane_some_density_and_some_events_lie_outside(located_task):
    model, region = SpaceTimeETAS(edge="plane").fit(located_task), located_task.space.region
    margins = shapely.distance(region.shape.boundary, shapely.points(located_task.space.locations))
    now = located_task.catalog.times[margins.argmin()] + 0.01
    uniform = region.draw(200_000, np.random.default_rng(0))[None]
    inside = model.location_density(located_task, np.array([now]), uniform).mean() * region.area
    plan = npp.SimulationPlan(Window(now, now + 0.001), 500_000, 5.0, 3)
    simulated = model.simulate(located_task, plan)
    assert inside < 0.98
    assert region.contains(simulated.locations).mean() == pytest.approx(inside, abs=0.025)


def errors_in_standard_errors(seed, days):
    catalog = simulate_located_catalog(
        days=days, rate=3.0, n_faults=0, m_max=6.0, seed=seed, **TRUTH
    )
    task = npp.CatalogTask.of(catalog, m_cut=2.0, region=list(BOX), test=False)
    found = SpaceTimeETAS(background="uniform").fit(task, seed=seed).params()
    assert found["converged"] and not found["on_bound"]
    truth = TRUTH | {"mu": 3.0 / task.space.region.area}
    return [(found[name] - truth[name]) / found["standard_errors"][name] for name in RANGES]


def test_parameters_are_recovered():
    assert np.abs(errors_in_standard_errors(0, 1500)).max() < 3


def test_a_first_fit_to_a_sample_leads_to_the_same_maximum(located_task, monkeypatch):
    direct = SpaceTimeETAS(background="uniform").fit(located_task).params()
    monkeypatch.setattr("baselines.etas.space.fitting._SAMPLE", len(located_task.catalog) // 5)
    assert SpaceTimeETAS().fit(located_task).params()["converged"]
    staged = SpaceTimeETAS(background="uniform").fit(located_task).params()
    assert staged["converged"] and staged["mu"] != direct["mu"]
    for name, error in direct["standard_errors"].items():
        assert staged[name] == pytest.approx(direct[name], abs=0.3 * error)


@pytest.mark.slow
def test_estimates_are_unbiased_and_their_standard_errors_are_right():
    errors = np.array([errors_in_standard_errors(seed, 1500) for seed in range(1, 41)])
    assert np.abs(errors.mean(axis=0)).max() < 0.55
    assert errors.std(axis=0) == pytest.approx(1, abs=0.35)


def test_a_smoothed_background_finds_the_faults_and_invents_none():
    gains = []
    for n_faults in (0, 3):
        catalog = simulate_located_catalog(days=400, rate=3.0, n_faults=n_faults, k0=0.001)
        task = npp.CatalogTask.of(catalog, m_cut=2.0, region=list(BOX))
        models = {"smoothed": SpaceTimeETAS(), "uniform": SpaceTimeETAS(background="uniform")}
        gains.append(npp.compare(task, models).gain("smoothed", "uniform", "location").mean)
        assert models["smoothed"].params()["background_per_day"] == pytest.approx(3, rel=0.1)
    assert abs(gains[0]) < 0.01 and gains[1] > 0.1


def test_fixed_parameters_stay_and_targets_can_be_modelled_alone(located, located_task):
    fixed = {"rho": 0.7, "tau": 25.0}
    model = SpaceTimeETAS(events="targets", fixed=fixed).fit(located_task)
    found = model.params()
    assert {name: found[name] for name in fixed} == fixed
    assert set(found["standard_errors"]).isdisjoint(fixed)
    alone = npp.CatalogTask.of(located_task.targets, m_cut=1.2, region=model.region)
    alone = replace(alone, split=located_task.split)
    same = SpaceTimeETAS(fixed=fixed).fit(alone).score(alone)
    assert mean_scores(same) == pytest.approx(mean_scores(model.score(located_task)), abs=1e-9)
    assert len(model.score(located)) > 50  # a bare catalog gets the model's region
    with pytest.raises(npp.InputError, match="another region"):
        model.score(npp.CatalogTask.of(located, m_cut=1.0, m_target=1.2))


def test_the_branching_ratio_is_the_integral_of_the_kernel(located_task):
    model = SpaceTimeETAS(background="uniform").fit(located_task)
    p, law, start = model.parameters, model.law, located_task.split.end

    def offspring(m):
        spread = p.d * np.exp(p.gamma * (m - 1))
        return np.exp(p.a * (m - 1) - law.beta * (m - law.edge)) * np.pi / p.rho / spread**p.rho

    mean = law.beta * integrate.quad(offspring, law.edge, 6)[0] / (1 - law.share_above(6))
    kernel = integrate.quad(lambda t: np.exp(-t / p.tau) * (t + p.c) ** (-1 - p.omega), 0, 7)[0]
    plan = npp.SimulationPlan(Window(start, start + 7), m_max=6.0)
    found = model.simulate(located_task, plan).branching_ratios
    assert found == pytest.approx(p.k0 * mean * kernel, rel=1e-4)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: SpaceTimeETAS(edge="sphere"), "choose from region, plane"),
        (lambda: SpaceTimeETAS(fixed={"p": 1.1}), "choose from mu, k0"),
        (lambda: SpaceTimeETAS(fixed={"rho": 0}), "rho must lie between"),
        (lambda: SpaceTimeETAS(fixed={"d": 1e-9}), "narrowest kernel"),
        (lambda: SmoothedSeismicity(neighbours=0), "above 0"),
    ],
)
def test_bad_options(located_task, build, words):
    with pytest.raises(npp.InputError, match=words):
        build().fit(located_task)


@pytest.fixture(scope="module")
def san_jacinto(real):
    points = {"train_start": "2009", "val_start": "2014", "test_start": "2016", "end": "2018"}
    catalog, region = real / "located/san_jacinto.csv.gz", real / "located/san_jacinto_region.csv"
    return npp.CatalogTask.of(
        npp.read_catalog(catalog), m_cut=1, magnitude_step=0.1, region=region, **points
    )


@pytest.mark.slow
def test_the_benchmark_s_scores_with_its_parameters(real, san_jacinto):
    entry = json.loads((real / "located/released_etas.json").read_text())["SanJac_10"]
    fixed = {
        key.removeprefix("log10_"): 10**value if key.startswith("log10_") else value
        for key, value in entry["params"].items()
    }
    model = SpaceTimeETAS(background="uniform", edge="plane", fixed=fixed).fit(san_jacinto)
    found = mean_scores(model.score(san_jacinto))
    assert (found["time_ll"], found["location_ll"]) == pytest.approx((1.1325, -5.3981), abs=0.003)


def test_the_maximum_of_san_jacinto(san_jacinto):
    model = SpaceTimeETAS(background="uniform", edge="plane").fit(san_jacinto)
    found, fitted = model.params(), mean_scores(model.score(san_jacinto, san_jacinto.split.fitting))
    assert -4.4072 <= fitted["time_ll"] + fitted["location_ll"] < -4.4072 + 0.003
    logs = np.log10([found[name] for name in ("mu", "k0", "c", "d")])
    assert logs == pytest.approx([-4.508, -3.271, -4.225, -2.568], abs=0.015)
    plain = [found[name] for name in ("a", "omega", "gamma", "rho")]
    assert plain == pytest.approx([0.866, -0.147, 0.498, 0.341], abs=0.01)
    assert found["tau"] > 1e6
