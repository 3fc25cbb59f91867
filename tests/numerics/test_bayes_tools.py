import numpy as np
import pytest
from scipy import stats

from npp import InputError
from npp.numerics.posterior import Posterior, pareto_smooth
from npp.numerics.priors import Prior
from npp.numerics.sampling import nuts


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({"distribution": "gamma", "shape": 0.1, "rate": 0.5, "shift": 1}, stats.gamma(0.1, 1, 2)),
        ({"distribution": "lognormal", "mean": -1, "sd": 2}, stats.lognorm(2, 0, np.exp(-1))),
        ({"distribution": "uniform", "low": 1, "high": 10}, stats.uniform(1, 9)),
        ({"distribution": "beta", "a": 2, "b": 3}, stats.beta(2, 3)),
    ],
)
@pytest.mark.parametrize("z", [-0.7, 0.3, 3.0])
def test_the_copula_transform(options, law, z):
    prior = Prior.of(options)
    value, slope = prior.from_normal(z)
    assert law.cdf(value) == pytest.approx(stats.norm.cdf(z))
    assert slope == pytest.approx(stats.norm.pdf(z) / law.pdf(value))
    assert prior.to_normal(value) == pytest.approx(z)


@pytest.mark.parametrize(
    "options",
    [
        {"distribution": "gama"},
        {"distribution": "gamma", "shape": 1},
        {"distribution": "uniform", "low": 2, "high": 1},
    ],
)
def test_bad_priors_are_refused(options):
    with pytest.raises(InputError, match="prior"):
        Prior.of(options)


def test_importance_weights_move_a_sample_and_flag_a_hopeless_one():
    x = np.random.default_rng(0).normal(size=20_000)
    weights, k_hat = pareto_smooth(stats.norm.logpdf(x, 0.5) - stats.norm.logpdf(x))
    assert np.exp(weights) @ x == pytest.approx(0.5, abs=0.03) and k_hat < 0.5
    assert pareto_smooth(stats.norm.logpdf(x, 0, 8) - stats.norm.logpdf(x))[1] > 0.7


def test_nuts_samples_a_known_law_from_a_poor_guess():
    def log_gamma(x):
        return (3 * x - np.exp(x)).sum(), 3 - np.exp(x)

    options = {"chains": 2, "draws": 1500, "tune": 200, "seed": 0}
    draws, n_divergent = nuts(log_gamma, np.zeros(2), np.array([[1, 0.5], [0.5, 1]]), **options)
    assert stats.kstest(np.exp(draws[:, ::5, 0].ravel()), stats.gamma(3).cdf).pvalue > 0.001
    assert n_divergent == 0 and Posterior({"x": draws[..., 0]}).r_hat() < 1.02
    assert Posterior({"x": draws[..., 0] + [[0], [1]]}).r_hat() > 1.2
