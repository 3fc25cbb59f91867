from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import npp
from baselines import DTHP, simulate_counts
from baselines.dthp import kernels
from baselines.dthp.covid import _PAPER, read_deaths
from baselines.dthp.sampling import MU_PRIORS, interpolate, sample
from baselines.dthp.series import Series
from baselines.dthp.validation import leave_future_out


def means_by_definition(y, mu, alpha, beta):
    lags = np.arange(len(y))[:, None] - np.arange(len(y))
    return mu + alpha * (beta * (1 - beta) ** np.maximum(lags - 1, 0) * (lags > 0)) @ y


def simulated(thetas, lengths, seed=0):
    phases = np.repeat(np.arange(len(lengths)), lengths)
    return kernels.run(
        np.array(thetas), phases, np.zeros(len(phases)), np.random.default_rng(seed), 0
    )[1]


Y = simulated([[2, 0.6, 0.4, np.inf]], [60])


@pytest.mark.parametrize("x", [np.array([0.3, -0.5, 0.2]), np.array([0.3, -0.5, 0.2, 1.1])])
def test_the_recursion_matches_the_definition(x):
    def by_definition(x):
        mu, alpha, beta, size = kernels.constrain(x)
        means = means_by_definition(Y, mu, alpha, beta)
        if len(x) == 3:
            return (stats.poisson.logpmf(Y, means) + special.gammaln(Y + 1))[5:].sum()
        return stats.nbinom.logpmf(Y, size, size / (size + means))[5:].sum()

    value, gradient = kernels.log_likelihood(x, Y, np.arange(60) >= 5)
    numeric = [(by_definition(x + s) - by_definition(x - s)) / 2e-6 for s in np.eye(len(x)) * 1e-6]
    assert value == pytest.approx(by_definition(x))
    np.testing.assert_allclose(gradient, numeric, rtol=1e-5)


def test_a_later_phase_reads_the_whole_history_with_its_own_kernel():
    theta = np.array([[2, 0.6, 0.4, np.inf], [1, 0.9, 0.1, np.inf]])
    means, _ = Series(Y, np.ones(60, bool), 3, (25,)).run(theta)
    np.testing.assert_allclose(means[25:], means_by_definition(Y, 1, 0.9, 0.1)[25:])


@pytest.mark.parametrize("prior", MU_PRIORS)
def test_the_posterior_matches_quadrature(prior):
    log_mu, alpha, beta = (
        np.linspace(-7, 2.2, 120),
        np.linspace(0.005, 2.5, 100),
        np.linspace(0.01, 0.99, 50),
    )
    mu = np.exp(log_mu)[:, None, None, None]
    means = mu + alpha[:, None, None] * np.array([means_by_definition(Y, 0, 1, b) for b in beta])
    log_prior = 0 if prior == "flat" else MU_PRIORS[prior].law.logpdf(mu[..., 0])
    weights = special.softmax((Y * np.log(means) - means).sum(-1) + log_prior + np.log(mu[..., 0]))
    expected = [
        weights.sum((1, 2)) @ mu.ravel(),
        weights.sum((0, 2)) @ alpha,
        weights.sum((0, 1)) @ beta,
    ]
    thetas, _ = sample(
        Series(Y, np.ones(60, bool), 3), MU_PRIORS[prior], 2, 1500, np.random.default_rng(0)
    )
    draws = thetas.reshape(-1, 4)[:, :3]
    assert (np.abs(draws.mean(0) - expected) < 0.12 * draws.std(0)).all()


def test_a_missing_count_is_interpolated_from_both_sides():
    theta, y, scores = np.array([[1, 0.9, 0.9, np.inf]]), Y.copy(), []
    y[31] = 25
    for value in range(60):
        y[30] = value
        scores.append(stats.poisson.logpmf(y, means_by_definition(y, *theta[0, :3])).sum())
    y[30] = np.nan
    draws = interpolate(Series(y, ~np.isnan(y), 3), theta, 3000, np.random.default_rng(0))
    assert draws.mean() == pytest.approx(special.softmax(scores) @ np.arange(60), abs=0.3)


@pytest.mark.slow
def test_change_points_are_found_where_they_are_and_not_elsewhere():
    y = simulated(
        [[2, 0.5, 0.5, np.inf], [12, 0.3, 0.8, np.inf], [1, 0.7, 0.5, np.inf]], [120, 100, 150]
    )
    found = DTHP(change_points="penalised").fit(npp.CountTask.of(npp.Counts(y), test=False))
    np.testing.assert_allclose(found.params()["change_points"], [120, 220], atol=3)
    steady = npp.CountTask.of(npp.Counts(y[:120]), test=False)
    assert DTHP(change_points="penalised").fit(steady).params()["change_points"] == []


def test_a_forecast_uses_no_change_point_from_its_future():
    y = np.rint(200 * np.exp(-(((np.arange(100) - 60) / 15) ** 2)))
    early, late = (npp.CountTask.of(npp.Counts(y), test_start=start) for start in (55, 90))
    assert DTHP(change_points="peak").fit(late).params()["change_points"] == [61]
    for given in ("peak", [61]):
        model = DTHP(change_points=given).fit(early)
        assert model.params()["change_points"] == []
    assert "not used" in model.warnings()[-1]


def test_smoothed_cross_validation_matches_refitting_at_every_step():
    series, rng = Series(Y, np.ones(60, bool), 3), np.random.default_rng(0)
    run = partial(
        leave_future_out,
        series,
        lambda past: past,
        lambda past: sample(past, MU_PRIORS["gamma_2_2"], 1, 500, rng)[0][0],
        35,
    )
    (quick, few), (exact, many) = run(), run(k_limit=-np.inf)
    assert few < 5 and many == 25
    assert quick.sum() == pytest.approx(exact.sum(), abs=0.5)


QUADRATURE = {
    "Italy": [4.49, 1.070, 0.96, 1.10, 0.926, 0.46],
    "France": [3.43, 1.111, 0.95, 1.50, 0.932, 0.69],
    "Spain": [4.63, 1.114, 0.98, 0.48, 0.962, 0.94],
    "Germany": [3.94, 1.063, 0.75, 1.07, 0.894, 0.47],
    "Sweden": [3.30, 1.080, 0.47, 1.74, 0.910, 0.34],
    "UK": [5.43, 1.107, 0.88, 2.39, 0.953, 0.55],
    "US": [3.25, 1.069, 0.99, 4.28, 0.972, 0.74],
    "China": [7.08, 1.032, 0.55, 0.87, 0.825, 0.47],
    "Brazil": [4.08, 1.036, 0.73],
    "India": [2.40, 1.089, 0.36],
}


@pytest.mark.slow
def test_covid_posteriors_match_quadrature(real):
    task = npp.CountTask.of(read_deaths(real / "counts/covid_deaths_scattered.csv"), test=False)
    model = DTHP(method="mcmc").fit(task)
    for country, values in QUADRATURE.items():
        fit, expected = model.result[country], np.reshape(values, (-1, 3))
        errors = np.abs(np.median(fit.thetas, axis=(0, 1))[:, :3] - expected)
        assert (errors < expected * [0.05, 0, 0] + [0, 0.005, 0.03]).all(), country
        assert fit.diagnostics["r_hat"] < 1.01


@pytest.mark.slow
def test_the_covid_experiment_is_near_the_paper(cli, real):
    path = real / "counts/jhu_covid_deaths_global.csv"
    assert cli("run", "experiment=covid", f"data.path={path}", "output_dir=out")[0] == 0
    table = npp.load_run("out").findings[0].to_frame().set_index("country").astype(float)
    differences = table[["α1", "α2"]].to_numpy() - table[["paper's α1", "paper's α2"]].to_numpy()
    assert np.isfinite(differences).sum() == 18 and np.nanmax(np.abs(differences)) <= 0.05


@pytest.mark.slow
def test_hidden_counts_fall_within_their_intervals():
    task = npp.CountTask.of(simulate_counts(mu=[20.0], alpha=0.3, beta=0.05, days=300), test=False)
    found = DTHP().fit(task).recover_masked(task).sum(numeric_only=True)
    assert found.hidden == 150
    assert 0.9 < found.in_95 / 150 < 1 and 0.72 < found.in_80 / 150 < 0.92


@pytest.mark.slow
def test_the_later_waves_are_fitted_where_the_table_has_them(cli, tmp_path):
    days, rng = pd.date_range("2020-01-22", "2021-02-20"), np.random.default_rng(0)
    knots = days.get_indexer(["2020-01-22", "2020-04-01", "2020-08-15", "2020-12-01", "2021-02-20"])
    means = np.exp(np.interp(np.arange(len(days)), knots, np.log([0.1, 600, 5, 700, 60])))
    table = pd.DataFrame(
        rng.poisson(means, (10, len(days))).cumsum(1), list(_PAPER), days.strftime("%m/%d/%y")
    )
    table.rename_axis("Country/Region").to_csv("deaths.csv")
    words = "data.path=deaths.csv", "models.dthp.draws=400", "study.n_scatters=1", "output_dir=out"
    assert cli("run", "experiment=covid", *words)[0] == 0
    later = next(e for e in npp.load_run("out").findings if e.title == "Later waves: Phases")
    italy = later.to_frame().query("series == 'Italy'")
    assert abs(pd.Timestamp(italy["from"].iloc[-1]) - pd.Timestamp("2020-12-01")).days < 10
    rising, falling = (float(cell.split()[0]) for cell in italy.alpha.iloc[-2:])
    assert rising > 1 > falling and "China" not in later.columns["series"]
