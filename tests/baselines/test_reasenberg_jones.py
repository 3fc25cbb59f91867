"""The USGS's methods, against their formulas by quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import npp
from baselines import ReasenbergJones
from npp.data.magnitudes import Thresholds
from npp.forecasting.zone_task import ZoneInCatalog


def zone_of(times, magnitudes, m_cut, now):
    catalog = npp.Catalog([0.0, *times], magnitudes)
    return ZoneInCatalog.of(catalog, 0, 50.0).task(Thresholds(m_cut, m_cut, 0.1), m_cut, now)


def recorded(a, mainshock, m_cut, start, end):
    """Page et al. (2016) for active shallow crust, above the completeness of the world network."""

    def rate(t):
        complete_from = max(m_cut, mainshock / 2 - 0.25 - np.log10(t))
        return 10 ** (a + mainshock - complete_from) * (t + 0.018) ** -0.98

    return quad(rate, start, end, limit=200)[0]


def test_generic_counts_are_poisson_around_a_lognormal_productivity():
    task, window = zone_of([0.001, 0.002], [8.0, 6.9, 6.8], 4.5, 0.01), npp.Window(0.01, 7.0)
    model = ReasenbergJones().fit(task)
    simulated = model.simulate(task, npp.SimulationPlan(window, 6000, 9.5))
    sigma = np.hypot(0.49, 570 / 10**4)
    for level in (0.1, 0.5, 0.9):
        expected = recorded(stats.norm.ppf(level, -2.42, sigma), 8.0, 4.5, *window)
        assert np.quantile(simulated.counts(), level) == pytest.approx(expected, rel=0.13)
    mean = recorded(-2.42 + np.log(10) * sigma**2 / 2, 8.0, 4.5, *window)
    assert model.rates(task, np.array(window)).compensator == pytest.approx(mean, rel=0.005)
    early = simulated.times < 0.05
    assert early.mean() == pytest.approx(
        recorded(0, 8.0, 4.5, 0.01, 0.05) / recorded(0, 8.0, 4.5, *window), rel=0.03
    )
    assert simulated.magnitudes[early].min() >= 5.0 and simulated.magnitudes.min() == 4.5


def test_the_bayesian_rate_is_the_posterior_mean_given_the_events_above_completeness():
    # The M4.6 lies below the magnitude of completeness, which is 5.25 at that time.
    task = zone_of([0.01, 0.02, 0.4, 0.9], [7.0, 4.6, 5.6, 4.5, 4.8], 4.5, 2.0)
    a = np.linspace(-4.5, -0.5, 2001)
    prior = stats.norm.pdf(a, -2.42, np.hypot(0.49, 570 / 10**3.5))
    posterior = prior * stats.poisson.pmf(3, 10**a * recorded(0, 7.0, 4.5, 0, 2))
    mean = np.average(10**a, weights=posterior)
    model = ReasenbergJones(bayesian=True).fit(task)
    rate = np.exp(model.rates(task, np.array([2.0])).log_intensity)
    assert rate == pytest.approx(mean * 10**2.5 * 2.018**-0.98, rel=1e-4)
    counts = model.simulate(task, npp.SimulationPlan(npp.Window(2, 32), 8000)).counts()
    assert counts.mean() == pytest.approx(mean * recorded(0, 7.0, 4.5, 2, 32), rel=0.04)


def test_a_whole_catalog_is_refused_with_the_remedy(task):
    with pytest.raises(npp.InputError, match="use npp aftershocks"):
        ReasenbergJones().fit(task)
