"""Swarms in `neural_aftershocks`: its filter against a plain one, and its forecasts."""

import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import npp
from npp.data.magnitudes import LOG_10, Thresholds
from npp.forecasting.zone_task import ZoneInCatalog
from npp.neural.neural_aftershocks import regimes
from npp.neural.neural_aftershocks.history import decays
from npp.neural.neural_aftershocks.regime_paths import RegimeBelief, Regimes, draw_spells
from npp.neural.neural_aftershocks.regimes import AFTERSHOCKS, LEVELS, SWARM_RATES
from tests.tasks import continued

DAYS = np.arange(-60, 120, 0.01)


def swarm(rates, seed=0):
    """An M4.5 at time 0, among smaller events that come at these rates on `DAYS`."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rates * 0.01)
    times = DAYS.repeat(counts) + rng.uniform(0, 0.01, counts.sum())
    magnitudes = (2.95 + rng.exponential(1 / LOG_10, len(times)) % 1.4).round(1)
    return npp.Catalog(np.sort(np.append(times, 0)), np.insert(magnitudes, (times < 0).sum(), 4.5))


def fitted(catalog, now, m_target=3.0):
    known = catalog.subset(catalog.times < now)
    around = ZoneInCatalog.of(known, list(known.times).index(0), 20.0)
    task = around.task(Thresholds(3.0, m_target, 0.1), 3.0, now)
    return npp.NeuralAftershocks().fit(task), task


def without_swarms(model):
    model = copy.copy(model)
    model.fitted = replace(model.result, allows_swarms=False)
    return model


def quantiles(model, task, days):
    """Give the 2.5%, 50% and 97.5% quantiles of the count of the days after the task's end."""
    window = npp.Window(task.split.end, task.split.end + days)
    counts = model.simulate(task, npp.SimulationPlan(window, 400, m_max=6.5)).counts()
    return np.quantile(counts, [0.025, 0.5, 0.975])


@pytest.fixture
def restless(monkeypatch):
    """Make every change of regime common, so that an error in any of them shows."""
    tables = regimes.swarm_transitions, regimes.onset_transitions
    for name in ("ONSET", "_RETURN", "_JUMP", "_GROW"):
        monkeypatch.setattr(regimes, name, 0.2)
    for table in tables:
        table.cache_clear()
    yield
    for table in tables:
        table.cache_clear()


@pytest.fixture(scope="module")
def short_swarm():
    """It has an event that takes the lead within a day, and stops after 6 days."""
    catalog = swarm(4.0 * ((DAYS > -5) & (DAYS < 6)))
    magnitudes = catalog.magnitudes.copy()
    magnitudes[np.searchsorted(catalog.times, 2.3)] = 4.8
    return replace(catalog, magnitudes=magnitudes)


def whole_transitions(level):
    from_aftershocks = regimes.ONSET * regimes.onset_transitions()[level]
    from_aftershocks[AFTERSHOCKS] += 1 - regimes.ONSET
    return np.vstack([regimes.swarm_transitions(), from_aftershocks])


def test_the_chances_of_the_next_regime_sum_to_one():
    for table in (regimes.swarm_transitions(), regimes.onset_transitions()):
        assert table.min() >= 0
        np.testing.assert_allclose(table.sum(axis=1), 1)


def test_the_likelihood_is_that_of_a_plain_forward_filter(short_swarm, restless):
    """The oracle integrates each day's factor by quadrature, and asks the network for its rates."""
    model, task = fitted(short_swarm, 12.5)
    network, times = without_swarms(model), task.catalog.times[task.catalog.times != 0]
    (leader,) = task.catalog.times[task.catalog.magnitudes == 4.8]
    factors = np.geomspace(1e-3, 3e3, 4000)
    weights = factors * stats.gamma.pdf(factors, regimes.DAILY_SHAPE, scale=1 / regimes.DAILY_SHAPE)
    rates = SWARM_RATES[:, None] * factors

    def in_swarms(start, end):
        count = ((times > start) & (times <= end)).sum()
        return (rates**count * np.exp(-rates * (end - start))) @ weights / weights.sum()

    def log_likelihood(model, start, end):
        found = model.rates(task, np.r_[start, times[(times > start) & (times < end)], end])
        return found.log_intensity[1 : None if end in times else -1].sum() - found.compensator.sum()

    def led_by(chances, magnitude):
        kept = chances[:AFTERSHOCKS] * regimes.outlasting(SWARM_RATES, magnitude - 2.95)
        return np.append(kept, 1 - kept.sum())

    chances = np.ones(AFTERSHOCKS)
    for day in range(-30, 0):
        chances = chances * in_swarms(day, day + 1) @ regimes.swarm_transitions()[:, :AFTERSHOCKS]
    chances, total, seen = led_by(chances / chances.sum(), 4.5), 0.0, []
    for start, end in pairwise(sorted([*range(13), leader, 12.5])):
        chances *= np.append(in_swarms(start, end), np.exp(log_likelihood(network, start, end)))
        total, chances = total + np.log(chances.sum()), chances / chances.sum()
        steps = network._trajectory(task, np.array([end + 1e-9]))
        usual = steps._laws.levels[-1] @ decays(end - steps.history.now[-1:])[0]
        seen.append(chances[AFTERSHOCKS])
        level = np.abs(np.log(LEVELS / usual)).argmin()
        chances = led_by(chances, 4.8) if end == leader else chances @ whole_transitions(level)
    assert min(seen) < 0.5 < max(seen)
    assert log_likelihood(model, 0.0, 12.5) == pytest.approx(total, abs=1e-6)


def test_the_compensator_integrates_the_rate_of_targets(short_swarm, restless):
    model, task = fitted(short_swarm, 12.5, m_target=3.4)
    edges = np.union1d(np.linspace(0.5, 12.5, 6001), task.catalog.times[task.catalog.times > 0.5])
    rates = np.exp(model.rates(task, (edges[1:] + edges[:-1]) / 2).log_intensity)
    whole = model.rates(task, np.array([0.5, 12.5])).compensator[0]
    assert whole == pytest.approx(rates @ np.diff(edges), rel=2e-3)


def test_a_rate_rests_on_earlier_events_alone(short_swarm):
    times = np.sort(np.r_[0.0, 1.0, 4.0, short_swarm.times[short_swarm.times > 0]])
    model, task = fitted(short_swarm, 12.5)
    whole = model.rates(task, times).log_intensity
    for time, rate in list(zip(times, whole, strict=True))[1::2]:
        alone = model.rates(task.until(time), np.array([time])).log_intensity
        assert alone[0] == pytest.approx(rate, abs=1e-9)


def test_drawn_regimes_follow_the_powers_of_the_transitions(restless):
    n, level, rng = 20_000, 11, np.random.default_rng(0)
    chances = np.bincount([level, AFTERSHOCKS]) / 2
    times, limits, rates = np.full(n, 0.5), np.full(n, 4.5), np.full(n, LEVELS[level])
    now = Regimes.drawn(RegimeBelief(chances, 0, 0.5), times, rng)
    while (times < limits).any():
        spells, found = draw_spells(now, times, limits, rates, rng)
        times, now = spells.ends[spells.lasts], found.take(spells.lasts)
    expected = chances @ np.linalg.matrix_power(whole_transitions(level), 4)
    shares = np.bincount(now.regimes, minlength=len(chances)) / n
    assert np.abs(shares - expected).max() < 4 * np.sqrt(0.25 / n)


@pytest.mark.slow
def test_a_simulated_swarm_has_unit_exponential_residuals_and_the_expected_counts(restless):
    start, end = 3.6, 15.0
    model, task = fitted(swarm(12.0 * (DAYS > -10)), start)
    plan = npp.SimulationPlan(npp.Window(start, end), 150, m_max=5.5, stops=(5.5, end))
    simulated = model.simulate(task, plan)

    def p_value(scorer):
        rescaled, elapsed = [], 0.0
        for index in range(plan.n_catalogs):
            times = np.concatenate([[start], simulated.events(index)[0], [end]])
            found = scorer.rates(continued(task, start, simulated, index), times)
            *at_events, elapsed = elapsed + found.compensator.cumsum()
            rescaled += at_events
        return stats.kstest(np.diff(rescaled), "expon").pvalue

    assert p_value(model) > 1e-3 and p_value(without_swarms(model)) < 1e-10
    counts = simulated.counts_before(np.array(plan.stops)).sum(axis=1)
    assert (np.abs(simulated.expected.sum(axis=0) - counts) < 3.5 * np.sqrt(counts)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_swarm_that_doubles_every_4_days_is_not_expected_to_decay(seed):
    model, task = fitted(swarm(20 * 2 ** (DAYS.clip(max=3) / 4), seed), 2.5)
    last_week = npp.Window(-4.5, 2.5).count(task.catalog.times)
    _, median, high = quantiles(model, task, 7.0)
    assert median > last_week and high > 2 ** (7 / 4) * last_week
    assert "does not decay" in model.warnings_on(task)[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_after_a_swarm_ends_the_forecast_falls_soon_but_allows_for_its_return(seed):
    catalog = swarm(15.0 * (DAYS < 20), seed)
    during, soon, later = (quantiles(*fitted(catalog, now), 30.0) for now in (19.9, 23.0, 34.0))
    assert during[1] > 200 and soon[1] < 20 and later[1] <= 2
    model, task = fitted(catalog, 34.0)
    assert quantiles(model, task, 365.0)[2] > 100 and "stopped" in model.warnings_on(task)[0]


def test_a_swarm_that_resumes_is_followed_again():
    model, task = fitted(swarm(15.0 * ((DAYS < 20) | (DAYS > 60))), 66.0)
    assert 50 < quantiles(model, task, 7.0)[1] < 200


@pytest.mark.parametrize("now", [0.04, 0.25, 1.1, 7.0])
def test_events_that_are_missed_after_a_large_mainshock_are_not_taken_for_an_end(now):
    """Nothing is recorded for the first 6 hours, although a swarm preceded the mainshock."""
    catalog = swarm(np.where(DAYS > 0.25, 150 / DAYS.clip(0.25), 5.0 * (DAYS < 0)))
    catalog = replace(catalog, magnitudes=np.where(catalog.times == 0, 7.0, catalog.magnitudes))
    model, task = fitted(catalog, now)
    with_swarms, alone = (quantiles(m, task, 7.0)[1] for m in (model, without_swarms(model)))
    assert with_swarms > 0.75 * alone and "swarm" not in " ".join(model.warnings_on(task))


@pytest.mark.slow
@pytest.mark.parametrize("file", ["cases/swarm_that_ended.csv", "world/la_palma.csv.gz"])
def test_after_a_real_swarm_the_advisory_expects_next_to_nothing_and_says_why(real, file):
    advisory = npp.advise(npp.read_catalog(real / file), npp.NeuralAftershocks())
    month = advisory.table.query("magnitude == 3 and period == '1 Month'").iloc[0]
    assert month["q2.5"] == 0 and month.q50 <= 3 and month.probability > 0.05
    assert any("stopped" in text and "not up to date" in text for text in advisory.warnings)
