import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import npp
from baselines import CoarseGrainedHawkes, Hawkes, simulate_counts
from baselines.coarse_grained import monte_carlo, spectra
from baselines.coarse_grained.estimators import coarse_grained
from baselines.coarse_grained.kernels import KERNELS
from baselines.coarse_grained.losses import QuadraticLoss
from baselines.coarse_grained.study import estimation_errors

PAPER = Hawkes.of([1, 1], [[0.4, 0.5], [0.3, 0.2]], [[0.5, 0.7], [0.3, 1.0]])
SHAPES = [
    ("exponential", [0.7]),
    ("power_law", [0.7, 0.6]),
    ("power_law", [2.0, 1.0]),
    ("power_law", [1.0, 2.5]),
]


def density(shape, t):
    return (
        shape[0] * np.exp(-shape[0] * t)
        if len(shape) == 1
        else shape[0] * shape[1] * (1 + shape[0] * t) ** (-1 - shape[1])
    )


@pytest.mark.parametrize(("name", "shape"), SHAPES)
def test_coarse_kernels_match_quadrature_and_lemma_1(name, shape):
    kernel, shape, width = KERNELS[name], np.array(shape), 2.0
    expected = [
        quad(
            lambda t, k=k: density(shape, t) * (1 - abs(t / width - k)),
            max(k - 1, 0) * width,
            (k + 1) * width,
            points=[k * width],
        )[0]
        for k in range(6)
    ]
    np.testing.assert_allclose(kernel.coarse(shape, width, 6), expected, rtol=1e-8)
    ratios, amplitudes = kernel.geometric(shape, width, 1e3)
    np.testing.assert_allclose(
        amplitudes @ ratios[:, None] ** np.arange(5), expected[1:], rtol=1e-5
    )
    whole = kernel.coarse(shape, width, 100_000)
    assert whole.sum() + kernel.survival(shape, 99_999.5 * width) == pytest.approx(1, abs=1e-8)
    assert 0 < whole[0] < 1


@pytest.mark.parametrize("name", KERNELS)
def test_the_loss_is_equation_20(name):
    counts = PAPER.simulate_counts(80, 2.0, np.random.default_rng(0))
    loss = QuadraticLoss(counts, name)
    x = loss.start() + np.random.default_rng(1).uniform(0, 0.1, len(loss.start()))

    def by_definition(x):
        alpha, shape = loss.unpack(x)
        phi, level = alpha[..., None] * KERNELS[name].coarse(shape, 2.0, 40), counts.values.mean(0)
        y = counts.values - level
        errors = np.array(
            [y[k] - sum(phi[..., j] @ y[k - j] for j in range(k + 1)) for k in range(40)]
        )
        return (errors**2 / level).sum() - 80 * np.log(np.linalg.det(np.eye(2) - phi[..., 0]))

    value, gradient = loss(x)
    numeric = [(by_definition(x + s) - by_definition(x - s)) / 2e-6 for s in np.eye(len(x)) * 1e-6]
    assert -2 * value == pytest.approx(by_definition(x), rel=1e-6)
    np.testing.assert_allclose(-2 * gradient, numeric, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(loss(x, by_bin=True)[1].sum(axis=1), gradient, atol=1e-8)


@pytest.mark.parametrize("gamma", [None, 2.5])
def test_the_error_orders_of_corollary_1(gamma):
    process = Hawkes.of([1, 1], [[0.4, 0.3], [0.3, 0.4]], 1.0, gamma)

    def error(form, width):
        exact, own = (
            spectra.spectral_density(process, width, np.array([0.7 * width]), f)
            for f in ("binned", form)
        )
        return np.abs(own - exact).max()

    for form, order in (("coarse_grained", 3), ("binned_poisson", 2)):
        assert np.log2(error(form, 0.01) / error(form, 0.005)) == pytest.approx(order, abs=0.1)
    losses = [abs(spectra.information_loss(process, 2.0, form)) for form in spectra.FORMS[1:]]
    assert losses[0] < losses[1] / 10


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [None, 3.0])
def test_simulated_counts_have_the_exact_mean_and_covariances(gamma):
    process = Hawkes.of([1, 0.5], [[0.3, 0.4], [0.05, 0.2]], [[0.5, 0.7], [0.3, 1.0]], gamma)
    values = process.simulate_counts(400_000, 2.0, np.random.default_rng(0)).values
    np.testing.assert_allclose(values.mean(0), process.mean_counts(2.0), rtol=0.01)
    y = values - values.mean(0)
    found = [y[: len(y) - lag].T @ y[lag:] / len(y) for lag in range(3)]
    np.testing.assert_allclose(
        found, spectra.autocovariance(process, 2.0, 3, "binned"), rtol=0.03, atol=0.04
    )


def test_both_moments_are_those_of_equations_12_and_13():
    counts = PAPER.simulate_counts(3000, 2.0, np.random.default_rng(0))
    model = CoarseGrainedHawkes().fit(npp.CountTask.of(counts, test=False))
    process, (means, covariances) = model.process, model.moments(counts)
    phi = process.alpha[..., None] * process.kernel.coarse(process.shape, 2.0, 1500)
    gain = np.linalg.inv(np.eye(2) - phi[..., 0])
    mean = gain @ (2 * process.mu + np.einsum("ijk,kj->i", phi[..., 1:], counts.values[-2::-1]))
    np.testing.assert_allclose(means[-1], mean, rtol=1e-8)
    np.testing.assert_allclose(covariances[-1], gain @ np.diag(mean) @ gain.T, rtol=1e-8)
    paths = model.simulate_counts(counts.head(1499), 1, 100_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(paths[:, 0].T), covariances[-1], rtol=0.04)


@pytest.mark.slow
def test_standard_errors_describe_the_scatter_of_fits():
    fits = [
        coarse_grained(
            simulate_counts(mu=[2], alpha=0.6, beta=0.5, days=3000, seed=s), "exponential"
        )
        for s in range(100)
    ]
    values = np.array(
        [[f.process.mu[0], f.process.alpha[0, 0], f.process.shape[0, 0, 0]] for f in fits]
    )
    errors = np.array(
        [[f.standard_errors[name].item() for name in ("mu", "alpha", "beta")] for f in fits]
    )
    np.testing.assert_allclose(errors.mean(0), values.std(0), rtol=0.25)
    assert stats.ttest_1samp(values[:, 1], 0.6).pvalue > 1e-3


def test_unidentified_and_growing_series_are_warned_of():
    fast = simulate_counts(mu=[1], alpha=0.5, beta=100, days=2000)
    assert "too short" in CoarseGrainedHawkes().fit(fast).warnings()[-1]
    growing = npp.Counts(np.rint(1.05 ** np.arange(150)))
    assert any("not a stationary" in text for text in CoarseGrainedHawkes().fit(growing).warnings())


@pytest.mark.slow
def test_the_errors_of_section_4_2():
    errors = estimation_errors(PAPER, 1000, 2.0, 500, 0, npp.Runtime()).filter(regex="μ|α")
    rmse = np.sqrt((errors.loc["coarse_grained"] ** 2).mean())
    np.testing.assert_allclose(rmse, [0.22, 0.21, 0.072, 0.105, 0.057, 0.066], rtol=0.15)
    bias = errors.groupby("estimator").mean().abs().mean(axis=1)
    assert bias["coarse_grained"] < min(bias["binned_poisson"], bias["inar"])


def test_monte_carlo_em_maximises_the_exact_likelihood():
    truth = Hawkes.of([1, 0.5], [[0.4, 0.5], [0.3, 0.2]], [[0.5, 0.7], [0.3, 1.0]])
    times, series = truth.simulate(40, np.random.default_rng(0))
    x = np.log(np.vstack([truth.mu, truth.alpha, truth.shape[0]])).ravel()

    def plain(x):
        mu, alpha, beta = monte_carlo._unpack(x, 2)
        lags, pairs = times[:, None] - times, np.ix_(series, series)
        added = (lags > 0) * alpha[pairs] * beta[pairs] * np.exp(-beta[pairs] * np.abs(lags))
        expected = (
            40 * mu.sum() - (alpha[:, series] * np.expm1(beta[:, series] * (times - 40))).sum()
        )
        return np.log(mu[series] + added.sum(axis=1)).sum() - expected

    events = monte_carlo._Events(times, series)
    value, gradient = monte_carlo.log_likelihood(events, 40.0, *monte_carlo._unpack(x, 2))
    assert value == pytest.approx(plain(x), rel=1e-10)
    rises = [(plain(x + step) - plain(x - step)) / 2e-6 for step in 1e-6 * np.eye(10)]
    np.testing.assert_allclose(gradient.ravel(), rises, rtol=1e-5)


def test_monte_carlo_em_sees_the_triggering_within_wide_bins():
    counts = simulate_counts(mu=[0.5], alpha=0.6, beta=1.0, days=12_000, bin_width=2)
    task = npp.CountTask.of(counts, test=False)
    found = CoarseGrainedHawkes(estimator="mc_em").fit(task).params()
    assert [found[name] for name in ("mu", "alpha", "beta")] == pytest.approx(
        [0.5, 0.6, 1], rel=0.1
    )
    counts.values[5] = np.nan
    with pytest.raises(npp.InputError, match="no gaps"):
        CoarseGrainedHawkes(estimator="mc_em").fit(task)
