"""Networks simulate the times and magnitudes that they score.

Under the scored model, each simulated waiting time, stream and magnitude has a uniform quantile.
The networks have random weights, so that each mechanism acts strongly. To show that it does, the
same check must reject catalogs that are simulated without the mechanism.
"""

import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy import stats

import npp
from baselines import ETAS, IncompleteETAS, simulate_catalog
from npp.data.split import Window
from npp.neural.intervals import SMALL, TARGET, Intervals, take
from npp.neural.simulation import _NextEventSampler

UNTRAINED = npp.Runtime(max_epochs=0)
ACCEPTED, REJECTED = 1e-5, 1e-10
M_MAX, QUIET_DAYS = 3.05, 0.02


@pytest.fixture(scope="module")
def task():
    catalog = simulate_catalog(days=60, blind_time_seconds=2000, step=0.1)
    return npp.CatalogTask.of(catalog, m_cut=1.0, m_target=1.3, use_val=False)


@pytest.fixture(scope="module")
def history(task):
    """It ends in a large event, so that a simulation starts in a busy state."""
    past = task.until(task.catalog.times[60])
    return continued(past, [task.catalog.times[60]], [4.0])


def continued(task, times, magnitudes):
    catalog = npp.Catalog(
        np.append(task.catalog.times, times), np.append(task.catalog.magnitudes, magnitudes)
    )
    return replace(task, catalog=catalog, recorded_times=catalog.times)


def with_weights(model, weights, **options):
    model = copy.copy(model)
    model.fitted = replace(model.result, weights=model.result.weights | weights)
    vars(model).update(options)
    return model


def with_noise(model, spreads):
    """Add noise to each weight whose name starts with one of these keys."""
    rng, weights = np.random.default_rng(0), {}
    for name, values in model.result.weights.items():
        for start, spread in spreads.items():
            if name.startswith(start):
                weights[name] = values + rng.normal(0, spread, values.shape).astype(np.float32)
    return with_weights(model, weights)


def with_ceiling(model, has_ceiling):
    model, setup = copy.copy(model), replace(model.result.setup, has_ceiling=has_ceiling)
    model.fitted = replace(model.result, setup=setup)
    return model


def simulate(model, history, n_catalogs, n_events):
    """Each catalog is cut off by its count and not by the window, which would bias its gaps."""
    start = history.catalog.times[-1] + QUIET_DAYS
    plan = npp.SimulationPlan(
        Window(start, start + 1e5), n_catalogs, m_max=M_MAX, max_events=n_events
    )
    simulated = model.simulate(history, plan, seed=1)
    assert (simulated.counts() == n_events).all()
    return simulated


def quantiles(network, context, waits, quiet, magnitudes, rng):
    """Give each event's three quantiles, and beside each a number that sums up its forecast."""
    limits, waits = network.thresholds, torch.tensor(waits)
    cumulative, rates = (values.numpy() for values in network.hazards(context, waits))
    before = network.hazards(context, torch.tensor(quiet))[0].numpy()
    expected_soon = network.hazards(context, 0 * waits + 0.05)[0].numpy().sum(1)
    of_waits = -np.expm1((before - cumulative).sum(1))
    is_target, share = magnitudes > limits.target_edge, rates[:, TARGET] / rates.sum(1)
    of_streams = rng.uniform(np.where(is_target, 0, share), np.where(is_target, share, 1))
    of_magnitudes, in_first_bin = np.empty((2, len(waits)))
    for stream, rows, low, top in (
        (TARGET, is_target, limits.target_edge, M_MAX),
        (SMALL, ~is_target, limits.cut_edge, limits.target_edge),
    ):
        edges = np.broadcast_arrays(magnitudes - 0.05, magnitudes + 0.05, low + 0.1, top)
        excess = torch.tensor(np.maximum(np.column_stack(edges) - low, 0))
        hazards = network.magnitude_hazard(context, waits, stream, excess).numpy()[rows]
        lower, upper, first, _ = np.expm1(-hazards.T) / np.expm1(-hazards[:, -1])
        of_magnitudes[rows], in_first_bin[rows] = rng.uniform(lower, upper), first
    return np.array([[of_waits, expected_soon], [of_streams, share], [of_magnitudes, in_first_bin]])


def p_values(by_part):
    """Test low and high forecasts apart too, since their errors could cancel in the whole."""
    found = {}
    for part, (values, forecasts) in zip(("time", "stream", "magnitude"), by_part, strict=True):
        groups = [values, *np.array_split(values[forecasts.argsort(kind="stable")], 4)]
        found[part] = min(stats.kstest(group, "uniform").pvalue for group in groups)
    return found


def fit_of_catalogs(model, history, simulated):
    """Score every simulated event, given the history and the simulated events before it."""
    network, rng, found = model.network(history), np.random.default_rng(0), []
    for index in range(simulated.n_catalogs):
        times, magnitudes = simulated.events(index)
        own = continued(history, times, magnitudes)
        rows = range(len(history.catalog), len(own.catalog))
        waits, quiet = Intervals.of(own).waits[rows.start :], np.zeros(len(rows))
        quiet[0] = QUIET_DAYS
        context = next(network.contexts(own, [rows]))
        found.append(quantiles(network, context, waits, quiet, magnitudes, rng))
    return p_values(np.concatenate(found, axis=-1))


def fit_of_first_events(model, history, n=3000):
    """Score many first events, which test the state that a simulation takes from the history."""
    simulated, row = simulate(model, history, n, 1), len(history.catalog)
    network, waits = model.network(history), simulated.times - history.catalog.times[-1]
    context = take(next(network.contexts(history, [range(row, row + 1)])), torch.zeros(n).long())
    quiet, rng = np.full(n, QUIET_DAYS), np.random.default_rng(0)
    return p_values(quantiles(network, context, waits, quiet, simulated.magnitudes, rng))


def assert_simulated_is_scored(model, history, lacking, n_catalogs=24, n_events=200):
    """`lacking` lists models without the mechanism, and the parts by which each must fail."""

    def fit_of(simulator):
        return fit_of_catalogs(model, history, simulate(simulator, history, n_catalogs, n_events))

    for found in (fit_of(model), fit_of_first_events(model, history)):
        assert min(found.values()) > ACCEPTED, found
    for other, *parts in lacking:
        found = fit_of(other)
        assert max(found[part] for part in parts) < REJECTED, found


@pytest.fixture(scope="module")
def untrained(task):
    """Its experts differ clearly: in their decay, in who triggers, and in a blind time."""
    experts = [
        ETAS(fixed={"mu": 3.0, "K": 0.02, "alpha": 1.0, "c": 0.002, "p": 1.1}),
        ETAS(events="targets", fixed={"mu": 0.5, "K": 0.01, "alpha": 1.5, "c": 0.05, "p": 1.6}),
        IncompleteETAS(fixed={"mu": 40.0, "K": 0.03, "alpha": 1.0, "c": 0.002, "p": 1.2}),
    ]
    model = npp.NeuralETAS(experts=experts, members=3, width=8, fallback=0.0, ceiling=False)
    model.fit(task, runtime=UNTRAINED)
    return with_weights(model, {"confidence": np.ones((2, 1), np.float32)} | mixture(4, 4, 1))


def mixture(*shares):
    """Set the starting mixture, with as many small events as targets."""
    return {"start": np.log([np.divide(shares, sum(shares))] * 2, dtype=np.float32)}


def raised(model, log_factor):
    """Raise the correction at every knot, which leaves the experts' weights as they are."""
    return with_weights(model, {"rates.bias": model.result.weights["rates.bias"] + log_factor})


def member(model, index):
    layers = ("first.", "second.", "rates.", "magnitudes.")
    weights = model.result.weights.items()
    own = {name: values[[index]] for name, values in weights if name.startswith(layers)}
    return with_weights(model, own, members=1)


@pytest.mark.parametrize("expert", range(3), ids=["all events", "targets", "blind time"])
def test_each_expert(untrained, history, expert):
    shares = np.eye(3)[expert] + 0.01
    model, other = (with_weights(untrained, mixture(*np.roll(shares, by))) for by in (0, 1))
    assert_simulated_is_scored(model, history, [(other, "time")])


def test_corrections_that_depend_on_the_history(untrained, history):
    model = with_noise(member(untrained, 0), {"rates.": 1.0})
    constant = with_weights(model, {"rates.weight": 0 * model.result.weights["rates.weight"]})
    assert_simulated_is_scored(model, history, [(constant, "time", "stream")])


def test_the_fallback(untrained, history):
    model = with_weights(raised(untrained, -1.0), {}, fallback=0.02)
    assert_simulated_is_scored(model, history, [(with_weights(model, {}, fallback=0.0), "time")])


def test_the_fallback_s_weight_follows_the_simulated_events(untrained, history):
    """A long silence favours the network's low rate, so the weight starts low and then rises."""
    history = continued(history, [history.catalog.times[-1] + 10], [4.0])
    model = with_weights(raised(untrained, -2.0), {}, fallback=0.3)
    assert_simulated_is_scored(model, history, [], n_catalogs=20, n_events=50)


def test_the_ceiling(untrained, history):
    model = with_ceiling(raised(untrained, 2.0), True)
    assert_simulated_is_scored(model, history, [(with_ceiling(model, False), "time")])


def test_the_ensemble(untrained, history):
    model = with_noise(untrained, {"rates.bias": 2.0, "magnitudes.bias": 4.0})
    first = member(model, 0)
    assert_simulated_is_scored(model, history, [(first, "time", "magnitude")])


def test_the_roll_off_of_magnitudes_and_its_trend_in_the_wait(untrained, history):
    # The targets' law has a roll-off, and that of the small events has the opposite one.
    shapes = np.array([2, 1.5, 0.3, 0, 3, 1, 0.3, 0], np.float32)

    def with_shapes(shapes):
        bias = np.tile(np.append(shapes, -shapes), (3, 1, 1))
        return with_weights(untrained, {"magnitudes.bias": bias})

    level = with_shapes(shapes * (np.arange(8) < 4))
    lacking = [(untrained, "magnitude"), (level, "magnitude")]
    assert_simulated_is_scored(with_shapes(shapes), history, lacking)


def test_the_ensemble_s_rate_is_the_mean_of_its_members_rates(untrained, history):
    model = with_ceiling(with_noise(untrained, {"rates.": 0.5, "magnitudes.": 0.5}), True)
    times = history.catalog.times[10:] + 0.001
    each = [np.exp(member(model, i).rates(history, times).log_intensity) for i in range(3)]
    assert np.std(np.log(each), axis=0).mean() > 0.1
    found = np.exp(model.rates(history, times).log_intensity)
    np.testing.assert_allclose(found, np.mean(each, axis=0), rtol=1e-9)


def forward_filtered_rates(network, plain, task):
    """Give the rates at the events under a fallback of 0.1, by the plain forward filter."""
    times = task.catalog.times
    states = [model.rates(task, times) for model in (network, plain)]
    rates = np.exp([state.log_intensity for state in states]).T
    # The first event opens the catalog, so the interval that it ends has no length.
    integrals = np.array([np.append(0, state.compensator) for state in states]).T
    belief, transitions, expected = np.array([1.0, 0.0]), np.array([[0.9, 0.1], [0.01, 0.99]]), []
    for rate, integral, is_target in zip(rates, integrals, task.is_target, strict=True):
        expected.append(belief @ rate)
        belief = belief * rate**is_target * np.exp(-integral)
        belief = belief / belief.sum() @ transitions
    return expected


def test_the_fallback_s_weight_is_the_forward_filter_of_its_markov_chain(untrained, history):
    plain = with_weights(untrained, mixture(1, 1, 1e-20))
    network, times = raised(plain, -1.0), history.catalog.times
    expected = forward_filtered_rates(network, plain, history)
    found = with_weights(network, {}, fallback=0.1).rates(history, times).log_intensity
    np.testing.assert_allclose(np.exp(found), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        npp.Recast(hidden=4, components=3),
        npp.NeuralPointProcess(hidden=4, width=4, depth=2),
        npp.NeuralPointProcess(hidden=8, width=4, window=3, magnitude_head="gutenberg_richter"),
    ],
    ids=["recast", "npp", "npp with a window"],
)
@pytest.mark.slow
def test_recurrent_networks(task, history, model):
    spreads = {"encoder.cell.weight_ih": 2.0, "decoder.head.weight": 0.7, "magnitude_heads.": 1.0}
    spreads |= {"decoder.0.": 1.0, "decoder.1.": 1.0}
    model = with_noise(copy.copy(model).fit(task, runtime=UNTRAINED), spreads)
    inputs = model.result.weights["encoder.cell.weight_ih_l0"]
    # The encoder's two inputs are an event's gap and its magnitude.
    lacking = [
        (with_weights(model, {"encoder.cell.weight_ih_l0": inputs * kept}), "time")
        for kept in np.eye(2, dtype=np.float32)
    ]
    assert_simulated_is_scored(model, history, lacking, n_catalogs=60, n_events=50)


def test_waits_are_found_where_the_cumulative_hazard_rounds_to_zero():
    def hazards(context, wait):
        return ((1 + wait**4) - 1)[:, None], 4 * wait[:, None] ** 3

    network = SimpleNamespace(hazards=hazards, parameters=lambda: iter([torch.zeros(1).double()]))
    sampler = _NextEventSampler(network, M_MAX, np.random.default_rng(0))
    _, waits = sampler.waits(torch.zeros(50), np.zeros(50), np.full(50, 1e5))
    np.testing.assert_allclose(waits**4, np.random.default_rng(0).exponential(size=50), rtol=1e-3)
