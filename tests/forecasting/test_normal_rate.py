"""What is normal in an area, by the catalog's own past."""

import numpy as np
import pytest

import npp
from npp.forecasting.normal_rate import normal_rate


def normal(times, watched=None):
    times = np.sort(times)
    events = npp.Catalog(times, np.resize([3.0, 2.0], len(times)))
    return normal_rate(events, 3.0, times if watched is None else watched, 0.0, 10.0)


def test_an_earlier_sequence_does_not_pass_for_normal():
    steady = np.arange(-5000.0, 0, 365 / 80)
    assert normal(steady) == pytest.approx((3.0, 40, 10, 3650 / 40), rel=0.01)
    assert normal(np.append(steady, np.linspace(-500, -490, 5000))).per_year < 45


def test_years_that_were_not_watched_are_left_out():
    found = normal(np.append(-30_000, np.arange(-4 * 365.0, 0, 365 / 80)))
    assert (found.years, found.per_year) == (4, pytest.approx(40, abs=1))


def test_a_short_or_nearly_empty_past_says_nothing():
    assert normal(np.arange(-1000.0, 0)) is None
    assert normal([-3000.0, -2000.0, -1000.0], watched=np.arange(-5000.0, 0)) is None
