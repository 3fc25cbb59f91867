"""Networks read a task's covariates, alike in training, in scoring and in simulation."""

import numpy as np
import pytest

import npp
from npp.data.covariates import Covariates
from npp.data.source import Source
from npp.neural.covariates.reader import CovariateReader
from npp.neural.covariates.scales import CovariateScales


def switching_flow(days, rng):
    """The pump is off and on by turns, for about half a day each. A tide does nothing."""
    edges = np.append(0, rng.uniform(0.2, 0.8, 3 * days).cumsum())
    flow = rng.uniform(10, 30, len(edges)) * (np.arange(len(edges)) % 2)
    return Covariates(["flow", "tide"], [*edges, np.inf], np.column_stack([flow, np.sin(edges)]))


def injection(days, seed=0, name="well", **options):
    """Thin events to the rate of 1 + 2·flow a day."""
    rng = np.random.default_rng(seed)
    covariates = switching_flow(days, rng)
    times = np.sort(rng.uniform(0, days, rng.poisson(61 * days)))
    times = times[rng.uniform(0, 61, len(times)) < 1 + 2 * covariates.at(times)[:, 0]]
    magnitudes = (0.95 + rng.exponential(1 / np.log(10), len(times))).round(1)
    catalog = npp.Catalog(times, magnitudes, source=Source(name))
    return npp.CatalogTask.of(catalog, m_cut=1.0, **options).with_covariates(covariates)


@pytest.fixture(scope="module")
def task():
    return injection(30, m_target=1.3, use_val=False)


def test_the_inputs_are_the_lagged_covariates_before_each_reading(task):
    covariates = Covariates(["flow"], [1.0, 2.0, np.inf], [[-3.0], [5.0]])
    scales = CovariateScales(["flow"], [2.0], [0.5], [1.5], lags=[0.0, 0.5], step=1.0)
    reader = CovariateReader.of(scales, task.with_covariates(covariates), 10.0)
    pieces = reader.pieces(np.array([0.0, 2.0]), np.array([2.5, 1.0]))
    assert pieces.interval.tolist() == [0, 0, 0, 1]
    np.testing.assert_allclose(pieces.start, [0, 1, 2.125, 0])
    np.testing.assert_allclose(pieces.end, [1, 2.125, 2.5, 1])
    at_2 = -3 * (1 - np.exp(-2))
    lagged = [[0, 0], [0, 0], [5, 5 + (at_2 - 5) * np.exp(-0.25)], [-3, at_2]]
    np.testing.assert_allclose(pieces.inputs, (np.arcsinh(np.divide(lagged, 2)) - 0.5) / 1.5)
