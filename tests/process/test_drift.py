"""The filter of a drifting background, against dense matrices and against its own simulations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import npp
from npp.data.magnitudes import LOG_10, GutenbergRichter
from npp.data.split import Window
from npp.process.drift import Drift
from npp.process.drift_filter import ASKED, EVENT, TICK, Evidence, Stops, follow, hindsight
from npp.process.driven import DrivenCatalog, DrivenProcess
from npp.process.response import Response
from npp.process.triggering import Events, Omori

DRIFT = Drift(tick=0.25, doubling=20.0, redraw=0.1)


def evidence(n_responses, n=40):
    rng = np.random.default_rng(0)
    kinds = rng.choice([ASKED, EVENT, TICK], n, p=[0.2, 0.6, 0.2])
    responses, exposures = rng.lognormal(0, 1, (2, n, n_responses))
    return Evidence(kinds, responses, exposures, *rng.lognormal(-1, 1, (2, n)))


def plain_filter(chain, read):
    """The forward algorithm, with a rate for each state and nothing left out."""
    chances, rates, integrals = chain.first_chances(), [], []

    def in_each_state(background, triggered):
        own = chain.factors[:, None, None] * background[:, None] * chain.levels
        return own + chain.strengths[:, None, None] * triggered

    for kind, response, exposure, triggered, aftershocks in zip(*read, strict=True):
        chances = chances * np.exp(-in_each_state(exposure, aftershocks))
        integrals.append(-np.log(chances.sum()))
        chances /= chances.sum()
        weighted = chances * in_each_state(response, triggered)
        rates.append(weighted.sum())
        if kind == EVENT:
            chances = weighted / weighted.sum()
        if kind == TICK:
            chances = np.einsum("pgrl,plL,pP,gG,rR->PGRL", chances, *chain[3:], optimize=True)
    return rates, integrals, chances


def test_the_filter_is_the_forward_algorithm():
    chain, read = DRIFT.chain(3), evidence(3)
    found = follow(chain, chain.first_chances(), read)
    for ours, plain in zip(found, plain_filter(chain, read), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-8, atol=1e-30)


def test_every_move_of_the_chain_is_a_law():
    for moves in DRIFT.chain(3)[3:]:
        assert moves.min() >= 0
        np.testing.assert_allclose(moves.sum(axis=-1), 1)


def test_hindsight_gives_the_derivatives_of_the_likelihood():
    chain, read = DRIFT.chain_of_levels(), evidence(1)
    found = hindsight(chain, chain.first_chances(), read)

    def slope(name, stop):
        values = []
        for step in (1e-6, -1e-6):
            changed = getattr(read, name).copy()
            changed[stop] += step
            rates, integrals, _ = plain_filter(chain, read._replace(**{name: changed}))
            values.append(np.log(rates)[read.kinds == EVENT].sum() - sum(integrals))
        return (values[0] - values[1]) / 2e-6

    for stop in range(0, 40, 3):
        assert found.by_rate[stop] == pytest.approx(slope("triggered", stop), abs=1e-6)
        assert found.levels[stop] == pytest.approx(-slope("exposures", stop), abs=1e-6)


def test_drawn_states_follow_the_chain():
    chain, first = DRIFT.chain(3), np.array([[3], [7], [1], [20]])
    drawn = chain.next_states(first.repeat(100_000, axis=1), np.random.default_rng(0))
    laws = (
        chain.pace_moves[3],
        chain.regime_moves[7],
        chain.response_moves[1],
        chain.level_moves[3, 20],
    )
    for part, law in zip(drawn, laws, strict=True):
        np.testing.assert_allclose(
            np.bincount(part, minlength=len(law)) / len(part), law, atol=0.005
        )


def test_ticks_do_not_depend_on_the_window_and_any_horizon_has_few():
    whole = DRIFT.ticks(5.0, Window(5.0, 50.0))
    parts = [DRIFT.ticks(5.0, Window(*ends)) for ends in ((5.0, whole[30]), (whole[30], 50.0))]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert whole[0] == pytest.approx(5.25, abs=0.01)
    assert len(DRIFT.ticks(5.0, Window(5.0, 1e9))) < 2000


def test_at_one_time_a_question_precedes_an_event():
    assert Stops.of(*np.ones((3, 1))).kinds.tolist() == [ASKED, EVENT, TICK]


@pytest.fixture
def driven():
    """Triggering is strong, the responses differ, and every part of the state changes often."""
    flow = npp.Covariates(["flow"], [0, 1.5, 2.6, 3.3, np.inf], [[1.0], [0.0], [2.0], [0.0]])
    response = Response.suiting(flow, Window(0, 4), 0.25)
    weights = 6 * response.weights(np.array([[[50, 0.02, 3]], [[3, 1.0, 1]]]))
    triggering, law = Omori(0.03, 1.0, 0.01, 1.3, 1.0), GutenbergRichter(LOG_10, 0.95, 0.1)
    process = DrivenProcess(replace(DRIFT, redraw=0.3), response, weights, triggering, law)
    past = Events(np.linspace(0.1, 1.9, 15), np.resize([1.0, 1.4, 3.0], 15))
    return DrivenCatalog(process, past, 0.0, flow)


def test_what_is_simulated_is_what_is_scored(driven):
    """In each part of the period, the events less the scored rate's integral have the mean 0."""
    plan = npp.SimulationPlan(Window(2.0, 4.0), 500, m_max=7.0)
    simulated, edges = driven.simulate(plan, np.random.default_rng(0)), [2, 2.3, 2.6, 2.65, 3.3, 4]
    surpluses, variances = [], []
    for times, magnitudes in map(simulated.events, range(plan.n_catalogs)):
        past = driven.events
        events = Events(np.append(past.times, times), np.append(past.magnitudes, magnitudes))
        variances.append(replace(driven, events=events).rates(np.array(edges, float))[1])
        surpluses.append(np.histogram(times, edges)[0] - variances[-1])
    scores = np.sum(surpluses, axis=0) / np.sqrt(np.sum(variances, axis=0))
    assert stats.chi2(len(scores)).sf(scores @ scores) > 1e-3


def test_a_rolling_forecast_goes_on_from_its_last_start_only_if_the_past_is_the_same(driven):
    def chances(catalog):
        return next(catalog.chances(np.array([1.95])))

    louder = replace(driven, events=replace(driven.events, magnitudes=driven.events.magnitudes + 1))
    slower = replace(
        driven, covariates=replace(driven.covariates, values=driven.covariates.values / 2)
    )
    catalogs = driven, louder, slower, replace(driven, origin=0.05)
    expected = list(map(chances, catalogs))
    so_far = replace(driven, events=Events(driven.events.times[:8], driven.events.magnitudes[:8]))
    so_far.simulate(npp.SimulationPlan(Window(1.1, 1.2)), np.random.default_rng(0))
    assert driven.process.checkpoints
    for catalog, fresh in zip(catalogs, expected, strict=True):
        np.testing.assert_allclose(chances(catalog), fresh, rtol=1e-6, atol=1e-30)


@pytest.mark.parametrize(("lag", "decay"), [(0.05, 0.7), (0.3, 2.0)])
def test_after_a_shut_in_the_response_is_a_power_law_that_halves_after_the_lag(lag, decay):
    flow = npp.Covariates(["flow"], [-1e6, 0, np.inf], [[2.0], [0.0]])
    response = Response.suiting(flow, Window(-100, 0), 0.01)
    (weights,), times = response.weights(np.array([[[1e9, lag, decay]]])), lag * np.array([0, 1, 5])
    expected = (1 + times / lag * (2 ** (1 / decay) - 1)) ** -decay
    assert expected[1] == pytest.approx(0.5)
    np.testing.assert_allclose(response.terms(flow).at(times) @ weights, expected, rtol=0.01)
