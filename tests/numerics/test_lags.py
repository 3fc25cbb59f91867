import numpy as np
from scipy import integrate

from npp.numerics.lags import LaggedSeries

STARTS = np.array([1.0, 1.5, 4.0, 4.1, 9.0])
VALUES = np.array([[2.0, 0.0], [-1.0, 5.0], [np.nan, 1.0], [0.0, 1.0], [3.0, 0.0]])


def x(time, series):
    step = np.searchsorted(STARTS, time) - 1
    return 0.0 if step < 0 else np.nan_to_num(VALUES[step, series])


def test_a_lagged_series_is_the_convolution_with_an_exponential():
    times, lags = np.array([12.0, 0.5, 1.0, 1.2, 4.0, 4.05, 8.0]), np.array([0.3, 2.0, 50.0])
    found = LaggedSeries.of(STARTS, VALUES, lags).at(times)
    for (row, series, column), value in np.ndenumerate(found):
        time, lag = times[row], lags[column]

        def weighted(earlier, time=time, lag=lag, series=series):
            return x(earlier, series) * np.exp((earlier - time) / lag) / lag

        expected = integrate.quad(weighted, 0, time, points=STARTS[time > STARTS])[0]
        np.testing.assert_allclose(value, expected, atol=1e-9)


def test_without_a_lag_it_is_the_value_just_before():
    found = LaggedSeries.of(STARTS, VALUES, np.zeros(1)).at(np.array([1.0, 1.5, 1.5001, 20.0]))
    np.testing.assert_allclose(found[..., 0], [[0, 0], [2, 0], [-1, 5], [3, 0]], atol=1e-12)


def test_its_integrals_are_those_of_quadrature():
    series = LaggedSeries.of(STARTS, VALUES, np.array([0.0, 0.3, 50.0]))
    edges = np.linspace(0, 12, 120_001)
    areas = series.at((edges[1:] + edges[:-1]) / 2) * 1e-4
    stops = [0, 5000, 12_000, 40_500, 41_000, 120_000]
    expected = np.add.reduceat(areas, stops[:-1])
    np.testing.assert_allclose(
        np.diff(series.integrated(edges[stops]), axis=0), expected, atol=1e-7
    )
