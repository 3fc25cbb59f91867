import numpy as np
import pytest
from scipy.integrate import quad

from npp.numerics import decay
from npp.numerics.omori import (
    OmoriGrid,
    omori_integral,
    omori_integral_and_gradients,
    omori_quantile,
)

NEAR_ONE = [0.3, 1 - 2e-4, 1 - 1e-9, 1.0, 1 + 5e-5, 1.2, 4.0]


@pytest.mark.parametrize("p", [0.2, 0.93, 1.0, 2.0, 5.0, 10.0])
@pytest.mark.parametrize("c", [1e-7, 0.01, 5.0])
def test_the_exponentials_sum_to_the_kernel(c, p):
    lags = np.append(0, np.geomspace(1e-9, 1e4, 400))
    grid = OmoriGrid.covering(c, 1e4 + c, p)
    kernel = np.exp(-np.outer(lags, grid.rates)) @ grid.weights(c, p)
    np.testing.assert_allclose(kernel, (lags + c) ** -p, rtol=2e-8)


@pytest.mark.parametrize("p", NEAR_ONE)
def test_the_integral_and_its_slopes_match_quadrature(p):
    c, start, end = 0.02, 0.5, 300.0
    integrands = (lambda x: x**-p, lambda x: -p * x ** (-p - 1), lambda x: -np.log(x) * x**-p)
    expected = [quad(f, start + c, end + c, epsrel=1e-12, limit=200)[0] for f in integrands]
    found = omori_integral_and_gradients(start, np.array([end]), c, p)[:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert omori_integral(start, end, c, p) == pytest.approx(expected[0], rel=1e-11)


@pytest.mark.parametrize("p", NEAR_ONE)
def test_the_quantile_inverts_the_integral(p):
    shares = np.array([0.0, 0.01, 0.5, 0.999])
    lags = omori_quantile(shares, 50.0, 0.01, p)
    np.testing.assert_allclose(
        omori_integral(0, lags, 0.01, p) / omori_integral(0, 50, 0.01, p), shares
    )


def test_the_polynomial_exponential_is_accurate():
    x = np.append(0, np.geomspace(1e-15, 69, 3000))
    found = np.array([decay.decay_and_loss(value) for value in x])
    np.testing.assert_allclose(found, np.transpose([np.exp(-x), -np.expm1(-x)]), rtol=1e-12)


def test_running_sums_match_the_double_sum():
    rng = np.random.default_rng(0)
    times, marks, rates = np.sort(rng.random(40)), rng.normal(size=40), np.array([0.1, 3, 50])
    lags = times[:, None] - times
    decays = np.exp(-np.abs(lags)[..., None] * rates) * (lags >= 0)[..., None]
    expected = np.einsum("ijk,j->ik", decays, marks)
    found = decay.running_sums(np.diff(times, prepend=0), marks, rates)
    np.testing.assert_allclose(found[1:], expected, atol=1e-10)
