import numpy as np
import pytest
import shapely
from scipy import stats

from npp.numerics.space.edges import Surroundings, elliptic_shares
from npp.numerics.space.forest import Forest
from npp.numerics.space.kernels import (
    Decay,
    Sources,
    draw_offsets,
    pairwise_rates,
    triggered_rates,
)

DECAY = Decay(c=1e-4, p=0.95, taper=1e-3, tail=0.6)


def clustered(n, seed=0):
    """In bursts, far from the zero of both time and space, where float32 would fail."""
    rng = np.random.default_rng(seed)
    times = 20_000 + np.cumsum(rng.exponential(size=n) ** 4 / 50 + 1e-7)
    centres = rng.uniform(3000, 3100, (12, 2))[np.cumsum(rng.random(n) < 0.2) % 12]
    locations, sizes = centres + 0.3 * rng.standard_t(2, (n, 2)), rng.exponential(0.5, n)
    return Sources.of(times, locations, 1.6 * sizes - 7, 1e-3 * np.exp(sizes)), times, locations


@pytest.mark.parametrize("decay", [DECAY, Decay(0.1, 1.8, 0.0, 3.0), Decay(1e-8, 0.3, 0.5, 0.05)])
def test_the_fast_sum_is_the_pairwise_sum(decay):
    sources, times, locations = clustered(4500)
    times, locations = times[::9], locations[::9]
    expected = pairwise_rates(sources, decay, times, locations)
    np.testing.assert_allclose(
        triggered_rates(sources, decay, times, locations), expected, rtol=2e-5
    )
    assert expected[0] == 0


@pytest.mark.parametrize("n", [2, 31, 64, 97, 3000])
def test_the_forest_opened_fully_reads_every_earlier_event_once(n):
    sources, times, locations = clustered(n)
    found = Forest(times, locations).parents(
        sources, DECAY, np.arange(n), np.zeros(n), 4, np.random.default_rng(0), fineness=1e-30
    )
    np.testing.assert_allclose(found.rates, triggered_rates(sources, DECAY, times, locations), 2e-5)
    assert (found.drawn[1:] < np.arange(1, n)[:, None]).all()


def test_the_forest_draws_parents_by_their_share_and_finds_the_likeliest():
    sources, times, locations = clustered(3000)
    forest, rng = Forest(times, locations), np.random.default_rng(0)
    for row in (1500, 2200, 2999):
        at = times[row : row + 1], locations[row : row + 1]
        singles = (Sources(*(v[i : i + 1] for v in sources)) for i in range(row))
        added = np.concatenate([pairwise_rates(one, DECAY, *at) for one in singles])
        rows = np.full(4000, row)
        found = forest.parents(sources, DECAY, rows, np.zeros(4000), 16, rng, fineness=0.2)
        assert 0 < found.rates.std() < 0.2 * added.sum()
        assert found.rates.mean() == pytest.approx(added.sum(), rel=0.005)
        estimate = np.bincount(found.drawn.ravel(), found.rates.repeat(16), row) / (16 * 4000)
        assert np.abs(np.cumsum(estimate - added)).max() < 0.005 * added.sum()
        found = forest.parents(sources, DECAY, rows[:5], np.full(5, 1e9), 1, rng, 0.2, True)
        assert (found.likeliest == added.argmax()).all()


def edges_of(shape):
    rings = [np.array(ring.coords) for ring in (shape.exterior, *shape.interiors)]
    return np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])


def test_shares_of_a_rectangle_are_its_solid_angles():
    """With a tail of 1/2 the kernel is the solid angle that is seen from its width above."""
    points = np.array([[50, 20], [0.001, 30], [0, 0], [100, 12], [-3, 20], [130, 90], [0.3, 0.2]])
    around = Surroundings.of(edges_of(shapely.box(0, 0, 100, 40)), points, 0.02)
    for width in (0.02, 0.7, 15.0, 900.0):
        expected = 0
        for x, y, sign in ((0, 0, 1), (100, 0, -1), (100, 40, 1), (0, 40, -1)):
            a, b = ([x, y] - points).T
            expected += sign * np.arctan(a * b / (width * np.sqrt(a**2 + b**2 + width**2)))
        found = around.shares(np.full(len(points), width**2), 0.5)
        np.testing.assert_allclose(found, expected / (2 * np.pi), atol=1e-4)


def test_shares_of_a_bent_polygon_with_a_hole_are_those_of_drawn_offsets():
    outline = [(0, 0), (10, 0), (10, 3), (4, 4), (5, 10), (0, 9)]
    shape = shapely.Polygon(outline, [[(1, 1), (1, 3), (3, 2)]])
    points, rng = np.array([[2, 6], [1.5, 2], [6, 5], [9.9, 0.1]]), np.random.default_rng(0)
    around, squares = Surroundings.of(edges_of(shape), points, 0.1), np.array([4, 0.5, 9, 0.04])
    shares, by_square, by_tail = around.shares_and_gradients(squares, 0.8)
    for point, square, share in zip(points, squares, shares, strict=True):
        drawn = point + draw_offsets(np.full(200_000, square), 0.8, rng)
        n_inside = int(shapely.contains_xy(shape, *drawn.T).sum())
        assert stats.binomtest(n_inside, len(drawn), share).pvalue > 1e-3
    exact = around.shares(squares, 0.8)
    np.testing.assert_allclose(shares, exact, atol=1e-6)
    for moved, slope in (((squares * 1.000001, 0.8), by_square), ((squares, 0.800001), by_tail)):
        np.testing.assert_allclose(around.shares(*moved) - exact, 1e-6 * slope, 1e-4)


@pytest.mark.parametrize(("width", "ratio", "tail"), [(0.02, 30, 0.3), (3, 8, 0.8), (40, 1.5, 3)])
def test_an_elongated_kernel_s_share_is_that_of_its_draws(width, ratio, tail):
    rng, n = np.random.default_rng(0), 400_000
    corners = np.array([(0, 0), (30, 0), (30, 10), (12, 12), (10, 25), (0, 20), (0, 0)], float)
    centres = np.array([(5, 5), (29.99, 4), (12.1, 12.1), (0, 0), (40, 40)], float)
    root = width * np.array([[0.8, -0.6], [0.6, 0.8]]) * [ratio**0.5, ratio**-0.5]
    steps, shape = draw_offsets(np.ones(n), tail, rng) @ root.T, shapely.Polygon(corners)
    expected = [shapely.contains_xy(shape, *(centre + steps).T).mean() for centre in centres]
    inverses = np.tile(np.linalg.inv(root @ root.T).ravel()[[0, 1, 3]], (5, 1))
    edges = np.stack([corners[:-1], corners[1:]], axis=1)
    found = elliptic_shares(edges, centres, inverses, np.full(5, tail))
    np.testing.assert_allclose(found, expected, atol=2e-3)
