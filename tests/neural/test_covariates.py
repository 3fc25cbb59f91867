"""Networks read a task's covariates, alike in training, in scoring and in simulation."""

import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

import npp
from baselines import ETAS, SpaceTimeETAS
from npp.data.covariates import Covariates
from npp.data.source import Source
from npp.data.split import Window
from npp.neural.covariates.hazards import context_at, hazards_at
from npp.neural.covariates.model import CovariateModel
from npp.neural.covariates.reader import CovariateReader
from npp.neural.covariates.scales import CovariateScales
from npp.neural.encoder_decoder.on_catalogs import EncoderNetwork
from npp.neural.intervals import Intervals, take
from npp.neural.neural_space.model import FittedParts
from tests.neural.test_simulated_is_scored import (
    ACCEPTED,
    M_MAX,
    REJECTED,
    UNTRAINED,
    continued,
    forward_filtered_rates,
    p_values,
    quantiles,
    raised,
    with_noise,
    with_weights,
)

EXPERT = ETAS(fixed={"mu": 8.0, "K": 0.01, "alpha": 1.0, "c": 0.01, "p": 1.2})
SMALL = {"hidden": 8, "width": 8, "components": 3}


def switching_flow(days, rng):
    """The pump is off and on by turns, for about half a day each. A tide does nothing."""
    edges = np.append(0, rng.uniform(0.2, 0.8, 3 * days).cumsum())
    flow = rng.uniform(10, 30, len(edges)) * (np.arange(len(edges)) % 2)
    return Covariates(["flow", "tide"], [*edges, np.inf], np.column_stack([flow, np.sin(edges)]))


def injection(days, seed=0, name="well", **options):
    """Thin events to the rate of 1 + 2·flow a day."""
    rng = np.random.default_rng(seed)
    covariates = switching_flow(days, rng)
    times = np.sort(rng.uniform(0, days, rng.poisson(61 * days)))
    times = times[rng.uniform(0, 61, len(times)) < 1 + 2 * covariates.at(times)[:, 0]]
    magnitudes = (0.95 + rng.exponential(1 / np.log(10), len(times))).round(1)
    catalog = npp.Catalog(times, magnitudes, source=Source(name))
    return npp.CatalogTask.of(catalog, m_cut=1.0, **options).with_covariates(covariates)


def with_plan(task, start, flow):
    """Hold the flow at one value from a time on."""
    plan = Covariates(["flow", "tide"], [start, np.inf], [[flow, 0.0]])
    return task.with_covariates(task.covariates.followed_by(plan, start))


def with_values(task, values):
    return replace(task, covariates=replace(task.covariates, values=values))


def neural_etas(**options):
    return npp.NeuralETAS(experts=[EXPERT], members=2, width=8, **options)


@pytest.fixture(scope="module")
def task():
    return injection(30, m_target=1.3, use_val=False)


def scrambled(model, task):
    """Give it random weights, by which the covariates act strongly on times and magnitudes."""
    model = model.fit(task, runtime=UNTRAINED)
    if not isinstance(model, npp.NeuralETAS):
        spreads = {"covariate_shift.": 0.3, "decoder.head.weight": 0.2}
        spreads |= {f"decoder.{stream}.levels.weight": 0.2 for stream in (0, 1)}
        spreads |= {f"magnitude_heads.{stream}.": 0.5 for stream in (0, 1)}
        return with_noise(model, spreads)
    first = model.result.weights["first.weight"].copy()
    first[:, -model.result.setup.scales.covariates.n_inputs :] *= 10
    model = with_weights(model, {"first.weight": first, "confidence": np.ones((2, 1), np.float32)})
    return with_noise(
        model, {"rates.weight": 0.5, "magnitudes.weight": 1.0, "covariate_slopes": 0.2}
    )


MODELS = {
    "neural_etas": lambda: neural_etas(fallback=0.02),
    "npp": lambda: npp.NeuralPointProcess(**SMALL),
    "npp with a window": lambda: npp.NeuralPointProcess(window=5, **SMALL),
    "recast": lambda: npp.Recast(**SMALL),
    "rmtpp": lambda: npp.RMTPP(**SMALL),
    "nhp": lambda: npp.NeuralHawkes(**SMALL),
    "thp": lambda: npp.TransformerHawkes(**SMALL),
    "intensity_free": lambda: npp.IntensityFree(**SMALL),
}


@pytest.fixture(scope="module", params=["neural_etas", "npp"])
def model(request, task):
    return scrambled(MODELS[request.param](), task)


def test_the_inputs_are_the_lagged_covariates_before_each_reading(task):
    covariates = Covariates(["flow"], [1.0, 2.0, np.inf], [[-3.0], [5.0]])
    scales = CovariateScales(["flow"], [2.0], [0.5], [1.5], lags=[0.0, 0.5], step=1.0)
    reader = CovariateReader.of(scales, task.with_covariates(covariates), 10.0)
    pieces = reader.pieces(np.array([0.0, 2.0]), np.array([2.5, 1.0]))
    assert pieces.interval.tolist() == [0, 0, 0, 1]
    np.testing.assert_allclose(pieces.start, [0, 1, 2.125, 0])
    np.testing.assert_allclose(pieces.end, [1, 2.125, 2.5, 1])
    at_2 = -3 * (1 - np.exp(-2))
    lagged = [[0, 0], [0, 0], [5, 5 + (at_2 - 5) * np.exp(-0.25)], [-3, at_2]]
    np.testing.assert_allclose(pieces.inputs, (np.arcsinh(np.divide(lagged, 2)) - 0.5) / 1.5)


@pytest.mark.parametrize("name", MODELS)
def test_the_compensator_is_the_integral_of_a_rate_that_reads_the_flow(task, name):
    model = scrambled(MODELS[name](), task)
    assert model.covariate_names == ["flow", "tide"] == model.params()["covariates"]
    longest = Intervals.of(task).waits.argmax()
    times = task.catalog.times[longest - 2 : longest + 2]
    # The cells are finest just after each event, where a rate may have a peak.
    edges = (times[:-1, None] + np.diff(times)[:, None] * np.linspace(0, 1, 700)[:-1] ** 2).ravel()
    edges, ends = np.append(edges, times[-1]), times[[0, -1]]
    rates = np.exp(model.rates(task, (edges[1:] + edges[:-1]) / 2).log_intensity)
    (whole,) = model.rates(task, ends).compensator
    assert whole == pytest.approx(rates @ np.diff(edges), rel=3e-3)
    (other,) = model.rates(with_plan(task, ends[0], 30.0), ends).compensator
    assert whole != pytest.approx(other, rel=1e-2)


def test_a_change_of_flow_is_noticed_while_no_event_comes(model, task):
    past = task.until(task.split.test_start)
    last, step = past.catalog.times[-1], model.network(task).covariate_scales.step
    change = last + 1.0
    times = change + np.array([-0.01, 0.0, step + 1 / 8])
    off = with_plan(past, last, 0.0)
    before, after = (model.rates(t, times).log_intensity for t in (off, with_plan(off, change, 30)))
    np.testing.assert_array_equal(before[:2], after[:2])
    assert abs(before[2] - after[2]) > 0.01


def test_later_covariates_leave_earlier_scores_unchanged(model, task):
    """The change comes at an event's own time, as in a column of the catalog."""
    scores = model.score(task)
    changed = model.score(with_plan(task, scores.time[10], -40.0))
    pd.testing.assert_frame_equal(scores[:11], changed[:11], rtol=1e-12)
    for part in ("time_score", "magnitude_score"):
        assert (scores[part] - changed[part])[11:].abs().mean() > 0.01


def test_no_event_is_part_of_its_own_forecast(model, task):
    times = task.targets.times[-20::5]
    alone = [model.rates(task.until(time), np.array([time])).log_intensity[0] for time in times]
    np.testing.assert_allclose(model.rates(task, times).log_intensity, alone, rtol=1e-9)


@pytest.mark.parametrize("name", ["neural_etas", "npp", "thp"])
def test_training_has_the_likelihood_that_is_scored(task, name):
    model = neural_etas(fallback=0.0, ceiling=False) if name == "neural_etas" else MODELS[name]()
    model.fit(task, runtime=npp.Runtime(max_epochs=2))
    times = task.catalog.times
    rows = Intervals.of(task).ending_in(task.split.validation)
    scores = model.score(task, Window(*np.nextafter(times[[rows[0] - 1, rows[-1]]], np.inf)))
    total = scores[["time_score", "survival_score", "magnitude_score"]].sum(axis=1).mean()
    assert model.result.best_epoch > 0
    assert model.params()["validation_ll"] == pytest.approx(total, abs=1e-4)
    assert model.result.n_events == task.split.train.count(times)


@pytest.mark.parametrize("name", ["neural_etas", "npp"])
def test_a_fit_sees_no_covariates_of_the_test_period(task, name):
    one, other = (
        MODELS[name]().fit(each, runtime=npp.Runtime(max_epochs=1)).result
        for each in (task, with_plan(task, task.split.test_start, 1000.0))
    )
    assert one.setup == other.setup
    np.testing.assert_equal(one.weights, other.weights)


@pytest.mark.parametrize("name", ["neural_etas", "npp"])
def test_with_the_option_off_it_is_as_if_the_task_had_none(task, name):
    bare, runtime = replace(task, covariates=None), npp.Runtime(max_epochs=1)
    off = replace(MODELS[name](), covariates=False).fit(task, runtime=runtime)
    assert off.covariate_names == [] and "covariate" not in str(off.warnings())
    expected = MODELS[name]().fit(bare, runtime=runtime).score(bare)
    pd.testing.assert_frame_equal(off.score(task), expected, check_exact=True)


def test_a_stored_model_gives_the_same_scores(model, task, tmp_path):
    model.save(tmp_path / "model.npz")
    opened = type(model).load(tmp_path / "model.npz")
    assert opened.covariate_names == ["flow", "tide"]
    pd.testing.assert_frame_equal(opened.score(task), model.score(task), check_exact=True)


def test_columns_are_found_by_their_names(model, task):
    reordered = task.with_covariates(task.covariates.only(["tide", "flow"]))
    pd.testing.assert_frame_equal(model.score(reordered), model.score(task), check_exact=True)


def test_missing_covariates_are_named_in_scoring_and_in_simulation(model, task):
    plan = npp.SimulationPlan(Window(task.split.test_start, task.split.end))
    short = Covariates(["flow", "tide"], [0.0, task.split.test_start + 1], [[1.0, 0.0]])
    for covariates, message in (
        (None, "fitted with flow, tide, and needs data.covariates"),
        (task.covariates.only(["flow"]), "lacks the covariate tide"),
        (short, "ends too early"),
    ):
        with pytest.raises(npp.InputError, match=message):
            model.score(replace(task, covariates=covariates))
        with pytest.raises(npp.InputError, match=message):
            model.simulate(replace(task, covariates=covariates), plan)


def test_a_fit_is_shared_only_under_the_same_covariates(task):
    runtime = npp.Runtime(max_epochs=0, shared_fits={})
    first, same, other = (
        MODELS["recast"]().fit(each, runtime=runtime).result
        for each in (task, copy.deepcopy(task), with_values(task, 2 * task.covariates.values))
    )
    assert same is first and other.setup != first.setup


def test_a_covariate_that_is_constant_in_training_is_left_out_also_in_the_refit():
    task = injection(30)
    is_later = task.covariates.edges[:-1] > task.split.val_start
    task = with_values(task, task.covariates.values * np.column_stack([is_later | True, is_later]))
    model = neural_etas().fit(task, runtime=npp.Runtime(max_epochs=1))
    assert model.covariate_names == ["flow"]
    warning = "It does not read the covariate tide, since it is constant in the training period."
    assert warning in model.warnings()
    assert np.isfinite(model.score(task).time_score).all()


@pytest.mark.parametrize("name", ["neural_etas", "recast"])
def test_of_several_catalogs_it_reads_the_covariates_that_all_have(task, name):
    other = injection(20, seed=1, name="other", m_target=1.3)
    other = other.with_covariates(other.covariates.only(["flow"]))
    model = MODELS[name]().fit(task.learning_from([other]), runtime=npp.Runtime(max_epochs=1))
    assert model.covariate_names == ["flow"]
    assert "It does not read the covariate tide, since other lacks it." in model.warnings()
    scores, shut_in = model.score(task), model.score(with_plan(task, task.split.test_start, 0.0))
    assert (scores.time_score != shut_in.time_score).any()


def test_it_reads_none_if_one_of_several_catalogs_has_none(task):
    bare = replace(injection(20, seed=1, name="other", m_target=1.3), covariates=None)
    for catalogs in ([task, bare], [bare, task]):
        model = MODELS["recast"]().fit(catalogs, runtime=UNTRAINED)
        assert model.covariate_names == []
        assert "It does not read the covariate flow, since other lacks it." in model.warnings()


class Convolution(npp.Encoder):
    def __init__(self, n_inputs, hidden):
        super().__init__(n_state=hidden)
        self.layer = torch.nn.Conv1d(n_inputs, hidden, kernel_size=4)

    def forward(self, inputs, waits):
        return self.layer(torch.nn.functional.pad(inputs.mT, (3, 0))).mT.tanh()


class ConstantRate(npp.Decoder):
    def __init__(self, n_state, scales):
        super().__init__(n_state, scales)
        self.layer = torch.nn.Linear(n_state, 1)

    def hazard(self, state, wait):
        rate = self.scales.rate * self.layer(state)[:, 0].exp()
        return rate * wait, rate


class OwnNetwork(EncoderNetwork):
    def __init__(self, thresholds, scales):
        super().__init__(thresholds, scales, "gru", 8)
        self.layer = torch.nn.Linear(8, self.n_streams)

    def hazards(self, context, wait):
        rate = self.scales.rate / 2 * self.layer(context.state).exp()
        return rate * wait[:, None], rate


class OwnModel(CovariateModel):
    def _set_up(self, task, window, seed):
        return self._scales(task, window)

    def _network(self, task, setup):
        return OwnNetwork(task.thresholds, setup)


@pytest.mark.parametrize(
    "model",
    [npp.EncoderDecoder(encoder=Convolution, decoder=ConstantRate, hidden=8), OwnModel()],
    ids=["own parts", "own network"],
)
def test_a_user_s_own_classes_read_them(task, model):
    model.fit(task, runtime=npp.Runtime(max_epochs=5))
    start = task.split.test_start
    on, off = (model.score(with_plan(task, start, flow)).residual.sum() for flow in (20.0, 0.0))
    assert on > 2 * off


def test_a_spatial_model_lists_those_of_its_times(model):
    spatial = npp.NeuralSpace(times=model, locations=npp.NeuralLocations(etas=SpaceTimeETAS()))
    assert spatial.covariate_names == []
    spatial.fitted = FittedParts(model, spatial.locations)
    assert spatial.covariate_names == ["flow", "tide"]


def test_the_fallback_s_weight_follows_the_likelihood_of_whole_intervals(task):
    network, times = scrambled(neural_etas(fallback=0.0), task), task.catalog.times
    plain = neural_etas(fallback=0.0, ceiling=False).fit(task, runtime=UNTRAINED)
    expected = forward_filtered_rates(network, plain, task)
    found = with_weights(network, {}, fallback=0.1).rates(task, times).log_intensity
    np.testing.assert_allclose(np.exp(found), expected, rtol=1e-6)


def fit_of_simulations(model, history, simulator, scenario, n_catalogs, n_events, silence=0.3):
    """Score under `model` and `history` what `simulator` draws under `scenario`, after a silence.

    Each catalog is cut off by its count and not by the window, which would bias its gaps.
    """
    start = history.catalog.times[-1] + silence
    plan = npp.SimulationPlan(Window(start, start + 1e5), n_catalogs, M_MAX, n_events)
    simulated = simulator.simulate(scenario, plan, seed=1)
    assert (simulated.counts() == n_events).all()
    network, rng, found = model.network(history), np.random.default_rng(0), []
    reader = CovariateReader.of(network.covariate_scales, history, start)
    for index in range(n_catalogs):
        times, magnitudes = simulated.events(index)
        own = continued(history, times, magnitudes)
        rows, intervals = range(len(history.catalog), len(own.catalog)), Intervals.of(own)
        opened, waits = intervals.starts[rows], intervals.waits[rows]
        context, quiet = next(network.contexts(own, [rows])), silence * (np.arange(n_events) == 0)
        found.append(
            quantiles(as_scored(network, reader, opened), context, waits, quiet, magnitudes, rng)
        )
    return p_values(np.concatenate(found, axis=-1))


def as_scored(network, reader, opened):
    """Give the network's hazards with the readings of the covariates, as scoring takes them."""

    def hazards(context, waits):
        return hazards_at(network, reader, context, opened, waits.numpy())

    def magnitude_hazard(context, waits, *rest):
        context = context_at(network, reader, context, opened, waits.numpy())
        return network.magnitude_hazard(context, waits, *rest)

    return SimpleNamespace(
        thresholds=network.thresholds, hazards=hazards, magnitude_hazard=magnitude_hazard
    )


def with_step(model, step):
    """Set the wait from an event to the first reading after it."""

    def stepped(scales):
        return replace(scales, covariates=replace(scales.covariates, step=step))

    model, setup = copy.copy(model), model.result.setup
    is_etas = isinstance(model, npp.NeuralETAS)
    setup = replace(setup, scales=stepped(setup.scales)) if is_etas else stepped(setup)
    model.fitted = replace(model.result, setup=setup)
    return model


@pytest.fixture(scope="module")
def history(task):
    """Its flow switches about as often as events come, so that it changes within most intervals."""
    past, rng = task.until(task.catalog.times[60]), np.random.default_rng(0)
    values = rng.choice([0.0, 30.0], (40_000, 2)) * [1, 1 / 30]
    edges = np.append(np.arange(len(values)) * 0.03, np.inf)
    return past.with_covariates(Covariates(["flow", "tide"], edges, values))


def driven_by_flow(name, task):
    """Set weights by which the current flow, the first input, moves the rate and the magnitudes."""
    model = neural_etas(fallback=0.0) if name == "neural_etas" else MODELS[name]()
    weights = copy.deepcopy(model.fit(task, runtime=UNTRAINED).result.weights)
    if name == "neural_etas":
        weights["covariate_slopes"][..., 0] = 1.5
        weights["first.weight"][:, -model.result.setup.scales.covariates.n_inputs] = 3
        weights["magnitudes.weight"][..., 1::8], weights["confidence"][:] = 0.2, 1
        weights["magnitudes.bias"][..., 1::8] = -3
    else:  # by way of the state's first unit
        weights["covariate_shift.0.weight"][:, model.hidden] = 3
        weights["covariate_shift.2.weight"][0] = 1 / 32
        for stream in (0, 1):
            weights[f"decoder.{stream}.levels.weight"][:, 0] = 0.6
            weights[f"decoder.{stream}.levels.bias"] -= (0, 30)  # no bursts, so that waits are long
            weights[f"magnitude_heads.{stream}.shape.shift.weight"][:, 0] = 3
            weights[f"magnitude_heads.{stream}.shape.output.raw"] *= 8
    return with_weights(model, weights)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["neural_etas", "npp"])
def test_what_is_simulated_is_scored(task, history, name):
    model = with_step(driven_by_flow(name, task), 0.005)
    found = fit_of_simulations(model, history, model, history, 60, 50)
    assert min(found.values()) > ACCEPTED, found
    other_plan = with_values(history, history.covariates.values[::-1])
    found = fit_of_simulations(model, history, model, other_plan, 60, 50)
    assert max(found["time"], found["magnitude"]) < REJECTED, found
    at_events_only = with_step(model, 1e6)
    found = fit_of_simulations(model, history, at_events_only, history, 60, 50)
    assert found["time"] < REJECTED, found


@pytest.mark.parametrize("name", ["neural_etas", "npp"])
def test_the_first_simulated_event_follows_a_flow_that_began_after_the_last(task, history, name):
    model, last, n = driven_by_flow(name, task), history.catalog.times[-1], 3000
    history = with_plan(with_plan(history, last - 1, 0.0), last + 0.1, 30.0)
    plan = npp.SimulationPlan(Window(last + 0.2, last + 1e5), n, M_MAX, max_events=1)
    simulated, network = model.simulate(history, plan), model.network(history)
    row = len(history.catalog)
    reader = CovariateReader.of(network.covariate_scales, history, plan.window.end)
    context = take(next(network.contexts(history, [range(row, row + 1)])), torch.zeros(n).long())
    order = simulated.catalog_ids.argsort()  # as they come, early events are first
    events = simulated.times[order] - last, np.full(n, 0.2), simulated.magnitudes[order]
    scored = as_scored(network, reader, np.full(n, last))
    found = p_values(quantiles(scored, context, *events, np.random.default_rng(0)))
    assert min(found.values()) > ACCEPTED, found


@pytest.mark.slow
def test_the_simulated_fallback_weighs_every_piece_of_a_silence(task, history):
    """A silence under flow speaks against the network, though its last pieces speak for it."""
    model, last = driven_by_flow("neural_etas", task), history.catalog.times[-1]
    model = with_weights(raised(model, -0.5), {}, fallback=0.02)
    history = with_plan(with_plan(history, last - 1, 30.0), last + 1.5, 0.0)
    found = fit_of_simulations(model, history, model, history, 100, 3, silence=2.0)
    assert min(found.values()) > ACCEPTED, found


@pytest.mark.slow
def test_the_fallback_is_simulated_as_scored(task, history):
    model = neural_etas(fallback=0.02).fit(task, runtime=UNTRAINED)
    model = with_step(raised(model, -2.0), 0.002)
    found = fit_of_simulations(model, history, model, history, 40, 40, silence=0.0)
    assert min(found.values()) > ACCEPTED, found


@pytest.mark.slow
@pytest.mark.parametrize(
    "untrained",
    [npp.NeuralETAS(experts=[ETAS()], members=2), npp.NeuralPointProcess(hidden=16, width=16)],
    ids=["neural_etas", "npp"],
)
def test_the_flow_improves_the_scores_and_steers_the_simulations(untrained):
    task, runtime = injection(150), npp.Runtime(max_epochs=12)
    model, blind = (
        replace(untrained, covariates=reads).fit(task, runtime=runtime) for reads in (True, False)
    )
    gain = (model.score(task).time_score - blind.score(task).time_score).mean()
    assert gain > 0.08

    def mean_count(scenario, start):
        plan = npp.SimulationPlan(Window(start, start + 1), 100, max_events=1000)
        return model.simulate(scenario, plan).counts().mean()

    now = task.catalog.times[task.covariates.at(task.catalog.times)[:, 0] > 15][-1]
    shut_in = with_plan(task.until(now), now, 0.0)
    carrying_on, stopped = mean_count(with_plan(task, now, 20.0), now), mean_count(shut_in, now)
    restarted = mean_count(with_plan(shut_in, now + 1, 20.0), now + 1)
    # The true means are 41 while the flow is 20, and 1 without it.
    assert 25 < restarted < 60 and 25 < carrying_on < 60 and stopped < 6
