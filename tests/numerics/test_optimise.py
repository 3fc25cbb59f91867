from functools import partial

import numpy as np
import pytest

from npp.numerics.lockstep import in_lockstep
from npp.numerics.optimise import assess_maximum, maximise

PRECISION = np.array([[4.0, 1.0], [1.0, 2.0]])
WIDE = np.array([[-10.0, 10.0]] * 2)


def gaussian(centre, x):
    return -(x - centre) @ PRECISION @ (x - centre) / 2, -PRECISION @ (x - centre)


def search(objective, bounds=WIDE):
    return assess_maximum(objective, maximise(objective, np.zeros(2), bounds)[0], bounds)


def test_the_maximum_and_covariance_of_a_gaussian():
    found = search(partial(gaussian, np.array([1.0, -2.0])))
    np.testing.assert_allclose(found.x, [1, -2], atol=1e-5)
    np.testing.assert_allclose(found.covariance, np.linalg.inv(PRECISION), rtol=1e-6)
    assert found.converged and not found.on_bound.any()


@pytest.mark.parametrize(("curvature", "variance"), [(0.0, 0.25), (1e-7, 0.25), (1.0, np.nan)])
def test_a_flat_coordinate_leaves_the_others_their_errors_and_a_saddle_does_not(
    curvature, variance
):
    second = np.array([-4.0, curvature])
    bounds = np.array([[-1.0, 1.0]] * 2)
    found = assess_maximum(lambda x: (second @ x**2 / 2, second * x), np.zeros(2), bounds)
    np.testing.assert_allclose(np.diag(found.covariance), [variance, np.nan])


def test_a_bound_and_an_unfinished_search_are_told_apart():
    objective = partial(gaussian, np.array([20.0, 0.0]))
    found = search(objective)
    assert found.converged and list(found.on_bound) == [True, False]
    assert not assess_maximum(objective, np.zeros(2), WIDE).converged
    assert not assess_maximum(objective, np.array([-10.0, 10.0]), WIDE).converged


def test_lockstep_searches_find_their_own_maxima_in_shared_calls():
    centres, sizes = np.random.default_rng(0).normal(size=(12, 2)), []

    def batch(indices, points):
        sizes.append(len(indices))
        pairs = [gaussian(centres[i], x) for i, x in zip(indices, points, strict=True)]
        return tuple(map(np.array, zip(*pairs, strict=True)))

    found = in_lockstep(batch, [search] * 12)
    np.testing.assert_allclose([maximum.x for maximum in found], centres, atol=1e-4)
    assert sizes[0] == 12 and len(sizes) < 30


def test_a_failing_batch_ends_all_searches():
    def batch(indices, points):
        raise MemoryError

    with pytest.raises(MemoryError):
        in_lockstep(batch, [search] * 3)
