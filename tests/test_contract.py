"""What every model promises. A model gets these tests by having a file in conf/models."""

from collections import defaultdict
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import npp
from baselines import (
    ETASParameters,
    IncompleteETAS,
    simulate_catalog,
    simulate_located_catalog,
    simulate_stimulation,
)
from npp.cli import config
from npp.cli.building import build
from npp.core.scoring import log_bin_densities, outcome_scores
from npp.data.aftershock_zone import AftershockZone
from npp.data.split import Window
from npp.numerics.omori import omori_integral
from tests.seasonal import Seasonal
from tests.tasks import continued, with_events

NAMES = sorted(path.stem for path in (config.CONFIG_DIR / "models").glob("*.yaml"))
BATCHED = [
    f"{name} in torch" for name in ("etas", "dthp", "coarse_grained", "particle_filter", "hawkes")
]
# These have the background of docs/adding-a-background.md.
SEASONAL = [f"{name}-seasonal" for name in ("etas", "etas_incomplete", "etas_space")]
SEASONS = Seasonal(cosine=0.6, sine=0.3, period=10.0)
# This one is given the flow of a stimulation.
WITH_FLOW = "etas_driven-flow"
BRIEF = npp.Runtime(max_epochs=3)
# For each model: those that it becomes without a mechanism of its own, and the score that shows it.
MECHANISMS = defaultdict(
    lambda: [("poisson", "time")],
    poisson=[],
    smoothed_seismicity=[],
    etas_space=[("etas", "time"), ("smoothed_seismicity", "location")],
    etas_driven=[("poisson", "time"), ("etas", "time")],
    etas_target=[("poisson", "time"), ("etas", "time")],
    etas_incomplete=[("etas", "time"), ("etas", "magnitude")],
    etas_sequence=[("etas", "time"), ("etas", "magnitude")],
    neural_etas=[("etas", "time"), ("etas_incomplete", "time"), ("etas", "magnitude")],
    neural_aftershocks=[("etas", "time"), ("etas", "magnitude")],
    npp=[("poisson", "time"), ("poisson", "magnitude")],
    neural_space=[("etas", "time"), ("etas_space", "location")],
    operational=[("etas", "time"), ("etas_space", "location"), ("etas", "magnitude")],
    npp_space=[("poisson", "time"), ("etas_space", "location")],
    **{name: [(name.split("-")[0], "time")] for name in SEASONAL},
    **{WITH_FLOW: [("etas", "time")]},
)


def configured(name):
    if name in SEASONAL:
        return replace(configured(name.split("-")[0]), background_in_time=Seasonal(period=10.0))
    name, _, backend = name.removesuffix("-flow").partition(" in ")
    words = [f"models=[{name}]", "data.K=0.004"] + [f"models.{name}.backend={backend}"] * bool(
        backend
    )
    values = config.resolve(config.compose("config", words))
    return build(values["models"], "models")[name]


def fitted(name, task):
    model = configured(name).fit(task, seed=1, runtime=BRIEF)
    if isinstance(model, npp.NeuralSpace):  # a simulated ETAS catalog leaves it nothing to learn
        rng = np.random.default_rng(0)
        for key, weights in model.result.locations.result.weights.items():
            weights += 0.04 * rng.standard_normal(weights.shape) * key.startswith("members")
    return model


def altered_from(task, time):
    """The same task until this time, and other events after it."""
    times, magnitudes = task.catalog.times.copy(), task.catalog.magnitudes.copy()
    later = times >= time
    times[later] = time + (times[later] - time) * 0.7 + 1e-3
    magnitudes[later] = np.round(magnitudes[later][::-1] + 0.5, 1)
    locations = task.space and task.space.locations.copy()
    if locations is not None:
        locations[later] = locations[later][::-1]
    return with_events(task, times, magnitudes, locations)


def cases(names):
    """The slow ones have a large network, or are other forms of a quick one."""
    slow = [
        "neural_etas",
        "neural_space",
        "npp_space",
        "operational",
        "npp_paper",
        "rmtpp",
        "nhp",
        "thp",
        *BATCHED,
        *SEASONAL[1:],
        WITH_FLOW,
    ]
    return [pytest.param(name, marks=[pytest.mark.slow] * (name in slow)) for name in names]


says_where = pytest.mark.parametrize(
    "name",
    cases(n for n in NAMES + SEASONAL if isinstance(configured(n), npp.SpaceModel)),
    indirect=True,
)


@pytest.fixture(scope="module", params=cases(NAMES + BATCHED + SEASONAL + [WITH_FLOW]))
def name(request):
    return request.param


@pytest.fixture(scope="module")
def task(name, task, located_task):
    """Data on which the model's own mechanism is at work; see `MECHANISMS`."""
    seasons = {"days": 150, "m_max": 5.0, "step": 0.1, "background_in_time": SEASONS}
    if name == "etas_space-seasonal":
        wide = simulate_located_catalog(rate=3.5, d=40.0, k0=0.06, tau=30.0, m_min=1.0, **seasons)
        return npp.CatalogTask.of(wide, m_cut=1.0, m_target=1.2, region=[10, 12, -140, -137.5])
    if name.startswith("etas_driven"):
        catalog, flow = simulate_stimulation(
            events_per_m3=0.02, natural_rate=5.0, m_min=1.0, m_max=5.0
        )
        # Its days are stretched to suit the periods that are simulated here.
        catalog, flow = (
            npp.Catalog(10 * catalog.times, catalog.magnitudes),
            replace(flow, edges=10 * flow.edges),
        )
        given = {"covariates": flow if name == WITH_FLOW else None, "magnitude_step": 0.1}
        return npp.CatalogTask.of(catalog, m_cut=1.0, m_target=1.2, **given)
    if name in SEASONAL:
        catalog = simulate_catalog(mu=6.0, alpha=1.4, blind_time_seconds=1500.0, **seasons)
        return npp.CatalogTask.of(catalog, m_cut=1.0, m_target=1.2)
    if isinstance(configured(name), npp.SpaceModel):
        return located_task
    if name.startswith("reasenberg_jones"):
        mainshock = npp.Catalog([task.split.test_start - 4], [5.0])
        times = np.sort(np.append(task.catalog.times, mainshock.times + np.geomspace(0.1, 3.9, 90)))
        task = with_events(task, times, np.resize(task.catalog.magnitudes, len(times)))
        return replace(task, zone=AftershockZone(mainshock, None, mainshock.subset([]), 1, -1, 1))
    if name not in ("etas_incomplete", "neural_etas"):
        return task
    source = IncompleteETAS(adapt=False).fit(task)
    fit = replace(source.result.fit, parameters=ETASParameters(3.0, 0.04, 1.6, 0.02, 1.1, 1.0))
    source.fitted = replace(source.result, fit=fit, blind_time=0.04)
    simulated = source.simulate(task, npp.SimulationPlan(Window(0, 200), m_max=5.0))
    return npp.CatalogTask.of(npp.Catalog(*simulated.events(0)), m_cut=1.0, m_target=1.2)


@pytest.fixture(scope="module")
def model(name, task):
    return fitted(name, task)


def test_the_model_s_own_mechanism_is_at_work(name, model, task):
    """Or the other tests would pass with it broken. It must move scores from a simpler model's."""
    for simpler, part in MECHANISMS[name]:
        if part == "magnitude":  # and not merely by another b-value
            times = task.targets.times[task.split.test.rows(task.targets.times)]
            assert model.magnitude_hazard(task, times, np.full((len(times), 1), 2.0)).std() > 0.005
        theirs = configured(simpler).fit(task).score(task)
        assert (outcome_scores(model.score(task), part) - outcome_scores(theirs, part)).std() > 0.02


def test_later_events_leave_earlier_scores_unchanged(model, task):
    scores = model.score(task).drop(columns="survival_score")
    half = len(scores) // 2
    time = task.targets.times[task.split.test.rows(task.targets.times)][half]
    other = model.score(altered_from(task, time + 1e-9))[scores.columns]
    pd.testing.assert_frame_equal(other[: half + 1], scores[: half + 1], rtol=1e-7, atol=1e-8)


def test_an_event_is_not_part_of_its_own_forecast(model, task):
    row = task.split.test.rows(task.catalog.times).start + 30
    at, grid = task.catalog.times[row - 1 : row + 1], np.tile([1.5, 2.5], (2, 1))
    blind = task.until(at[1])
    np.testing.assert_allclose(
        np.concatenate(model.rates(blind, at)), np.concatenate(model.rates(task, at)), rtol=1e-7
    )
    np.testing.assert_allclose(
        model.magnitude_hazard(blind, at, grid), model.magnitude_hazard(task, at, grid), rtol=1e-7
    )


def test_compensator_is_the_integral_of_the_intensity(model, task):
    first = task.split.test.rows(task.catalog.times).start
    events = task.catalog.times[first : first + 9]
    # The midpoint rule on a logarithmic grid copes with sharp decays and with steps alike.
    shares = np.append(0, np.geomspace(1e-8, 1, 4000))
    edges = np.unique([start + (end - start) * shares for start, end in pairwise(events)])
    middles = (edges[1:] + edges[:-1]) / 2
    areas = np.exp(model.rates(task, middles).log_intensity) * np.diff(edges)
    checkpoints = np.arange(0, len(edges), 1777)
    expected = np.diff(np.append(0, areas.cumsum())[checkpoints])
    found = model.rates(task, edges[checkpoints]).compensator
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-8)


def assert_the_next_event_is_certain(model, task):
    """The compensator must grow without bound, but under a heavy tail only as log t does.

    So its growth in a decade of waiting must not die away, as it does where it has a limit.
    """
    waits = np.append([0, 1e-9], 10.0 ** np.arange(2, 7))
    at_once, *by_decade = model.rates(task, task.catalog.times[-1] + waits).compensator
    assert 0 <= at_once < 1e-4
    assert sum(by_decade) > 30 or by_decade[-1] > 0.95 * by_decade[-2] > 0


def test_the_next_event_is_certain_to_come(model, task):
    assert_the_next_event_is_certain(model, task)


@pytest.mark.parametrize(("p", "is_proper"), [(1.0, True), (1.05, False)])
def test_a_heavy_tail_passes_that_test_and_a_law_that_may_never_end_does_not(catalog, p, is_proper):
    class PowerLaw:
        """The rate is 0.5·(1 + t)^−p. For p = 1 the wait t has the survival (1 + t)^−0.5."""

        def rates(self, task, times):
            waits = times - times[0]
            return npp.Rates(None, 0.5 * omori_integral(waits[:-1], waits[1:], 1.0, p))

    with nullcontext() if is_proper else pytest.raises(AssertionError):
        assert_the_next_event_is_certain(PowerLaw(), npp.CatalogTask.of(catalog))


def test_magnitude_bins_sum_to_one(model, task):
    times = task.targets.times[-5:]
    bins = np.tile(np.arange(task.thresholds.m_target, 60, 0.1), (5, 1))
    densities = np.exp(log_bin_densities(model, task, times, bins))
    np.testing.assert_allclose(densities.sum(axis=1) * 0.1, 1, atol=1e-6)


@pytest.mark.parametrize("part", ["time", "magnitude"])
def test_adjacent_windows_add_up(model, task, part):
    start, end = task.split.test
    middle = 0.6 * start + 0.4 * end
    whole, first, second = (
        outcome_scores(model.score(task, Window(*window)), part).sum()
        for window in ((start, end), (start, middle), (middle, end))
    )
    assert first + second == pytest.approx(whole, abs=1e-6)


def test_a_loaded_model_scores_the_same(model, task, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded = npp.Model.load(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(loaded.score(task), model.score(task), check_exact=True)
    assert loaded.params() == model.params()


def test_one_seed_gives_one_fit_whatever_the_test_period_holds(name, model, task):
    again = fitted(name, altered_from(task, task.split.test_start))
    pd.testing.assert_frame_equal(again.score(task), model.score(task), check_exact=True)


@pytest.mark.slow
def test_own_simulations_have_unit_exponential_residuals(name, model, task):
    if name == "reasenberg_jones":
        pytest.skip("each catalog draws a productivity, which the generic rate never learns")
    start = task.split.test_start
    plan = npp.SimulationPlan(Window(start, start + 20), n_catalogs=30, m_max=6.5)
    simulated = model.simulate(task, plan, seed=2)
    assert not simulated.censored.any()
    # Joined end to end, the rescaled catalogs form one Poisson process with no censored gaps.
    rescaled, uniforms, log_rates, elapsed = [], [], [], 0.0
    rng = np.random.default_rng(0)
    for index in range(plan.n_catalogs):
        own = continued(task, start, simulated, index)
        scores = model.score(own, plan.window)
        rescaled += list(elapsed + scores.residual.cumsum())
        elapsed = rescaled[-1] - scores.survival_score.sum()
        bins = scores.magnitude.to_numpy()[:, None] + [-0.05, 0.05]
        times = own.targets.times[plan.window.rows(own.targets.times)]
        survival = np.exp(-model.magnitude_hazard(own, times, bins))
        uniforms += list(rng.uniform(survival[:, 1], survival[:, 0]))
        log_rates += list(scores.time_score + scores.residual)
    gaps = np.diff(rescaled)
    assert abs(gaps.mean() - 1) < 3.5 / np.sqrt(len(gaps))
    assert stats.kstest(gaps, "expon").pvalue > 1e-3
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-3
    # A law that depends on the rate shows most where that is highest.
    busy = np.array(uniforms)[np.argsort(log_rates)[-len(uniforms) // 4 :]]
    assert abs(busy.mean() - 0.5) < 3.5 / np.sqrt(12 * len(busy))


def test_simulations_are_seeded_blind_to_the_future_and_capped(model, task):
    start = task.split.test_start
    plan = npp.SimulationPlan(Window(start, start + 3), n_catalogs=40, m_max=2.0, max_events=7)
    first = model.simulate(task, plan, seed=5)
    second = model.simulate(altered_from(task, start), plan, seed=5)
    np.testing.assert_array_equal(first.times, second.times)
    assert start <= first.times.min() and first.times.max() < start + 3
    assert first.magnitudes.max() <= 2.0
    assert first.censored.any() and first.counts().max() == 7
    assert (first.counts()[first.censored] == 7).all()


def cells_of(region, n):
    """The centres and areas of the region's parts in n × n squares."""
    west, south, east, north = region.shape.bounds
    x, y = np.meshgrid(np.linspace(west, east, n + 1), np.linspace(south, north, n + 1))
    squares = shapely.box(x[:-1, :-1], y[:-1, :-1], x[1:, 1:], y[1:, 1:]).ravel()
    parts = shapely.intersection(squares, region.shape)
    parts = parts[shapely.area(parts) > 0]
    return shapely.get_coordinates(shapely.centroid(parts)), shapely.area(parts)


@says_where
def test_the_density_of_locations_integrates_to_one(model, task):
    """Also just after the events that are nearest to the edge, whose kernels it cuts."""
    space, rows = task.space, task.split.test.rows(task.catalog.times)
    margins = shapely.distance(space.region.shape.boundary, shapely.points(space.locations[rows]))
    after = task.catalog.times[rows][margins.argsort()[:3]] + 1e-3
    times, (centres, areas) = (
        np.sort(np.append(after, task.split.end + 40)),
        cells_of(space.region, 200),
    )
    densities = model.location_density(task, times, np.tile(centres, (len(times), 1, 1)))
    np.testing.assert_allclose(densities @ areas, 1, atol=2e-3)
    assert (densities.max(axis=1) > 3 * densities.min(axis=1)).all()


@says_where
def test_an_event_s_place_and_size_are_not_part_of_its_own_density(model, task):
    row = task.split.test.rows(task.catalog.times).start + 30
    catalog, locations = task.catalog, task.space.locations
    at, asked = catalog.times[row - 1 : row + 1], np.tile(locations[row - 4 : row + 1], (2, 1, 1))
    larger = catalog.magnitudes + 2 * (np.arange(len(catalog)) >= row)
    moved = with_events(
        task, catalog.times, larger, np.vstack([locations[:row], locations[row:][::-1]])
    )
    expected = model.location_density(task, at, asked)
    for other in (task.until(at[1]), moved):
        np.testing.assert_allclose(model.location_density(other, at, asked), expected, rtol=1e-6)


@pytest.mark.slow
@says_where
def test_simulated_locations_follow_the_scored_density(model, task):
    """By the mass to the west of each, to its south, and where the density is higher."""
    start = task.targets.times[task.targets.magnitudes.argmax()] + 1e-3
    plan = npp.SimulationPlan(Window(start, start + 4), n_catalogs=50, m_max=5.0)
    simulated, rng = model.simulate(task, plan, seed=3), np.random.default_rng(0)
    region, shares = task.space.region, []
    assert region.contains(simulated.locations).all()
    for index in range(plan.n_catalogs):
        own = continued(task, start, simulated, index)
        rows = np.flatnonzero(own.is_target & (own.catalog.times >= start))[:16]
        uniform = region.draw(len(rows) * 1000, rng).reshape(len(rows), 1000, 2)
        locations = np.concatenate([own.space.locations[rows, None], uniform], axis=1)
        densities = model.location_density(own, own.catalog.times[rows], locations)
        weights = densities[:, 1:] * region.area / 1000
        # The highest densities are too narrow to be hit, so the mass is summed where it is lower.
        lower = (weights * (densities[:, 1:] < densities[:, :1])).sum(axis=1)
        before = (weights[..., None] * (uniform < locations[:, :1])).sum(axis=1)
        shares += list(np.column_stack([lower, before / weights.sum(axis=1, keepdims=True)]))
    assert len(shares) > 700
    # A network's draws differ between processors. Chance passes this bound once in 30,000 times.
    for values in np.transpose(shares):
        assert stats.kstest(values, "uniform").statistic < 0.087


@says_where
def test_a_catalog_without_locations_is_refused_by_name(name, catalog):
    with pytest.raises(npp.InputError, match=f"{name} cannot use this data. It needs locations"):
        npp.compare(npp.CatalogTask.of(catalog), {name: configured(name)})


def test_a_task_with_other_thresholds_is_refused(model, catalog):
    with pytest.raises(npp.InputError, match="fitted with"):
        model.score(npp.CatalogTask.of(catalog, m_target=2.0))
