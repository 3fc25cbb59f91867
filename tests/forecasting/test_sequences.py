"""The choice of an advisory's mainshock among the sequences that are active."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import npp
from baselines import SequenceETAS
from npp.forecasting.sequences import active_sequences, typical_aftershocks

HERE, ELSEWHERE, NOWHERE = (-30.0, 179.95), (-35.0, 179.9), (None, None)
ACROSS_THE_DATE_LINE = (-30.1, -179.95)


def catalog_of(*events):
    """Each event is its day, its magnitude, its place and perhaps its depth."""
    rows = [(day, size, *place, *(depth or [10])) for day, size, place, *depth in events]
    columns = ["time", "magnitude", "latitude", "longitude", "depth"]
    return npp.read_catalog(pd.DataFrame(rows, columns=columns))


def test_typical_aftershocks_are_the_integral_of_omoris_law():
    catalog = catalog_of((0, 7.0, HERE), (9, 6.0, HERE), (11, 8.0, HERE))
    weeks = [quad(lambda t: 1 / (t + 0.003), age, age + 7)[0] for age in (10, 1)]
    expected = [10**-0.4 * weeks[0], 10**-1.4 * weeks[1], 0]
    assert typical_aftershocks(catalog, 10, 5.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ((6, 5.9, ACROSS_THE_DATE_LINE), [6.4]),  # an aftershock
        ((6, 6.6, ACROSS_THE_DATE_LINE), [6.6]),  # so the first was a foreshock
        ((6, 5.9, NOWHERE), [6.4]),  # it may well be an aftershock
        ((1, 5.2, ELSEWHERE), [6.4, 5.2]),
        ((60, 5.2, ELSEWHERE), [5.2, 6.4]),  # by now the first has less ahead
        ((1, 6.2, ELSEWHERE), [6.2, 6.4]),
        ((1, 6.2, ELSEWHERE, 600), [6.4, 6.2]),  # deep events have few aftershocks
        ((300, 4.8, ELSEWHERE), [4.8, 6.4]),
        ((360, 3.9, ELSEWHERE), [6.4]),  # too small to be a mainshock beside it
        ((190, 5.2, ACROSS_THE_DATE_LINE), [6.4]),  # a late aftershock
        ((190, 5.9, ACROSS_THE_DATE_LINE), [5.9, 6.4]),  # too large for one
        ((900, 4.1, ELSEWHERE), [4.1]),  # the largest of the last year
    ],
)
def test_sequences_are_ordered_by_the_damaging_events_ahead(later, expected):
    catalog = catalog_of((0, 6.4, HERE), later)
    found = active_sequences(catalog, catalog.times[-1])
    assert [catalog.magnitudes[sequence.mainshock] for sequence in found] == expected


@pytest.mark.parametrize(("size", "expected"), [(6.9, 6.9), (6.1, 8.2)])
def test_a_strong_late_aftershock_takes_over_if_it_rivals_what_is_left(size, expected):
    catalog = catalog_of((0, 8.2, HERE), (74, size, ACROSS_THE_DATE_LINE))
    (sequence,) = active_sequences(catalog, 75)
    assert catalog.magnitudes[sequence.mainshock] == expected


def test_the_page_lists_doublets_and_other_sequences():
    events = (0, 7.8, HERE), (0.4, 7.5, ACROSS_THE_DATE_LINE), (0.5, 6.5, HERE), (2, 5.6, ELSEWHERE)
    advisory = npp.advise(catalog_of(*events), SequenceETAS(), n_catalogs=10, max_events=100)
    (table,) = npp.show(advisory, "other active").report.figures_and_tables
    assert advisory.magnitude == 7.8
    assert table.columns["earthquake"] == ["M7.5", "M5.6"]
    assert table.columns["in the zone"] == [True, False]
    assert table.columns["mainshock="] == ["0.4", "2.0"]


@pytest.mark.slow
def test_the_advisory_follows_the_large_earthquakes_of_the_world(real):
    """A day and three days after each that is the largest within 30 days of it."""
    for name, smallest in {"japan_inland": 6.8, "turkey": 6.8, "alaska": 6.8, "global": 8}.items():
        catalog, right = npp.read_catalog(real / "world" / f"{name}.csv.gz"), []
        times, sizes = catalog.times, catalog.magnitudes
        for row in np.flatnonzero(sizes >= smallest):
            if sizes[row] == sizes[np.abs(times - times[row]) <= 30].max():
                for now in times[row] + np.array([1, 3]):
                    leading = active_sequences(catalog.subset(times <= now), now)[0]
                    right.append(leading.mainshock == row)
        assert len(right) >= 8 and np.mean(right) >= 0.95, name


@pytest.mark.parametrize(
    ("file", "mainshock"),
    [
        ("world/kaikoura.csv.gz", "M7.8 of 2016-11-13"),
        ("cases/remote_m5.csv", "M7.6 of 2020-04-20"),
        ("cases/two_sites_xy.csv", "M4.0 of 2020-02-25"),
    ],
)
def test_a_remote_event_does_not_displace_the_mainshock(real, file, mainshock):
    catalog = npp.read_catalog(real / file)
    row = active_sequences(catalog, catalog.times[-1])[0].mainshock
    assert catalog.label(row).startswith(mainshock)
