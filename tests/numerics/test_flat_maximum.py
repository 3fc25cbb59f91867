import numpy as np
import pytest

from npp.numerics.optimise import assess_maximum


@pytest.mark.parametrize(("curvature", "variance"), [(0.0, 0.25), (1e-7, 0.25), (1.0, np.nan)])
def test_a_flat_coordinate_leaves_the_others_their_errors_and_a_saddle_does_not(
    curvature, variance
):
    second = np.array([-4.0, curvature])
    bounds = np.array([[-1.0, 1.0]] * 2)
    found = assess_maximum(lambda x: (second @ x**2 / 2, second * x), np.zeros(2), bounds)
    np.testing.assert_allclose(np.diag(found.covariance), [variance, np.nan])
