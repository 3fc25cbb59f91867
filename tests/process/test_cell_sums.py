"""Kernels as mixtures of Gaussians, and their mass in the cells of a grid."""

import numpy as np
import pytest
from scipy import special, stats

from npp.data.space.grid import Grid
from npp.data.space.region import Region
from npp.numerics.space.gaussian_scales import GaussianScales
from npp.numerics.space.kernels import draw_offsets
from npp.process.cell_sums import cell_sums, scales_for

SCALES = GaussianScales.between(0.01, 1e5, 1.6)


def within(mixture, radii):
    return -np.expm1(-(radii[:, None] ** 2) / (2 * SCALES.deviations**2)) @ mixture


@pytest.mark.parametrize(("square", "tail"), [(0.3, 0.4), (2.0, 0.7), (900.0, 1.2)])
def test_a_mixture_is_the_power_law(square, tail):
    mixture, radii = SCALES.mixtures(np.log(square), np.array(tail)), np.geomspace(0.1, 300, 30)
    gaussians = np.exp(-(radii[:, None] ** 2) / (2 * SCALES.deviations**2)) / SCALES.deviations**2
    expected = tail / np.pi * square**tail * (radii**2 + square) ** (-1 - tail)
    np.testing.assert_allclose(gaussians @ mixture / (2 * np.pi), expected, rtol=0.01)


def test_a_convolution_is_one_offset_after_another():
    rng, n, radii = np.random.default_rng(0), 100_000, np.array([1.0, 3, 10, 30])
    offsets = draw_offsets(np.full(n, 2.0), 0.7, rng) + draw_offsets(np.full(n, 9.0), 0.5, rng)
    one, other = SCALES.mixtures(np.log([2.0, 9.0]), np.array([0.7, 0.5]))
    drawn = (np.hypot(*offsets.T) < radii[:, None]).mean(axis=1)
    np.testing.assert_allclose(within(one @ SCALES.convolutions(other), radii), drawn, atol=0.012)


def test_cell_sums_are_those_of_each_gaussian_by_itself():
    grid, rng = Grid.over(Region.box([0, 30, 0, 40], local=True), 1.0), np.random.default_rng(0)
    scales = scales_for(grid)
    points = np.vstack([rng.uniform(0, 30, (200, 2)), rng.normal(12, 0.7, (200, 2))])
    weights = rng.lognormal(size=(400, 1)) * scales.mixtures(rng.normal(size=400), np.array(0.6))
    by_x, by_y = (
        np.diff(special.ndtr((edges - at[:, None, None]) / scales.deviations[:, None]))
        for edges, at in zip((grid.x, grid.y), points.T, strict=True)
    )
    plain = np.einsum("nj,njy,njx->yx", weights, by_y, by_x, optimize=True).ravel()
    errors = np.log(cell_sums(grid, points, weights, scales) / plain)
    assert np.abs(errors).mean() < 0.015 and np.abs(errors).max() < 0.12


@pytest.mark.parametrize("box", [[58, 61, 10, 16], [-19, -16, 178, -178]])
def test_on_the_globe_they_hold_what_falls_into_each_cell(box):
    region, rng, n = Region.box(box, local=False), np.random.default_rng(0), 100_000
    grid, centre = Grid.over(region, 0.25), np.array([[12.0, -9.0]])
    scales = scales_for(grid)
    weights = n * scales.mixtures(np.log([150.0]), np.array(0.7))
    expected = cell_sums(grid, region.coordinates(centre), weights, scales)
    drawn = grid.totals(grid.cells_of(centre + draw_offsets(np.full(n, 150.0), 0.7, rng)))
    assert stats.pearsonr(np.log(expected), np.log(drawn + 1)).statistic > 0.97
    np.testing.assert_allclose(expected[drawn > 3000], drawn[drawn > 3000], rtol=0.06)
    assert expected.sum() == pytest.approx(drawn.sum(), rel=0.01)


def test_cells_know_how_much_of_them_lies_in_the_region():
    grid = Grid.over(Region.of([[np.array([[0, 0], [4, 0], [0, 4]])]], True, "a triangle"), 2.0)
    np.testing.assert_allclose(grid.areas, [4, 2, 2])
    np.testing.assert_allclose(grid.covered, [1, 0.5, 0.5])
