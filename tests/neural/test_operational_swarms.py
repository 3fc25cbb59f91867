"""Swarms in `operational`: the zones that they open and keep open, and what is forecast there."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import npp
from npp.data.magnitudes import LOG_10
from npp.data.space.grid import Grid
from npp.neural.operational.state import Memory

BOX, CENTRE, START, END = [0, 200, 0, 200], np.array([70.0, 110.0]), 400.0, 460.0


def region_with(times, mainshock=None, seed=0):
    """A background of an event in 5 days, and events under M4.5 at these times around `CENTRE`."""
    rng = np.random.default_rng(seed)
    places = np.vstack([rng.normal(CENTRE, 2, (len(times), 2)), rng.uniform(0, 200, (200, 2))])
    times = np.append(times, rng.uniform(0, 1000, 200))
    sizes = (2.95 + rng.exponential(1 / LOG_10, len(times)) % 1.5).round(1)
    sizes[0] = mainshock or sizes[0]
    frame = pd.DataFrame({"time": times, "mag": sizes, "x": places[:, 0], "y": places[:, 1]})
    return npp.CatalogTask.of(npp.read_catalog(frame), m_cut=3.0, region=BOX, test=False, end=1000)


@pytest.fixture(scope="module")
def task():
    """Its swarm doubles every 4 days up to 30 events a day, and later stops at once."""
    days = np.arange(START, END, 0.001)
    rates = np.minimum(2 ** ((days - START) / 4), 30)
    return region_with(days[np.random.default_rng(0).random(len(days)) < rates * 0.001])


@pytest.fixture(scope="module")
def model(task):
    return npp.Operational(adjust=False).fit(task)


def zones(model, task, until=1000.0, memory=None):
    state = model.result.state(task, memory or Memory())
    found = state.zones(until - state.origin)
    return [(zone.start + state.origin, zone.end + state.origin, zone.is_swarm) for zone in found]


def near_centre(model, task, now, days):
    grid, plan = (
        Grid.over(task.located.region, 10.0),
        npp.SimulationPlan(npp.Window(now, now + days)),
    )
    found = model.expected_events(task, replace(plan, m_max=6.0), grid, np.array([2.95]))
    return found.by_cell[np.hypot(*(grid.origins + 5 - CENTRE).T) < 20].sum()


def without_swarms(model):
    model = copy.copy(model)
    model.fitted, model._memory = replace(model.result, allows_swarms=False), Memory()
    return model


def test_a_swarm_opens_a_zone_that_outlasts_it(model, task):
    ((start, end, is_swarm),) = zones(model, task)
    assert is_swarm and START + 8 < start < START + 16 and end > END + 180
    assert not zones(without_swarms(model), task)


def test_the_zone_of_an_ordinary_mainshock_closes_after_its_month():
    task = region_with(START + np.append(0, np.geomspace(0.01, 200, 300)), mainshock=6.5)
    model = npp.Operational(adjust=False).fit(task)
    assert zones(model, task) == [(pytest.approx(START), pytest.approx(START + 30), False)]


def test_the_zone_of_a_swarm_that_has_become_the_background_closes():
    task = region_with(np.arange(START, 1000, 0.5))
    (_, end, is_swarm), *later = zones(npp.Operational(adjust=False).fit(task), task)
    assert is_swarm and end < START + 450 and not later


def test_what_was_found_of_another_catalog_s_swarms_leaves_no_trace(model, task):
    """In the other, the swarm is led by an M6.5, so that its zone closes on time."""
    memory, is_first = (
        Memory(),
        task.catalog.times == task.catalog.times[task.catalog.times > 405][0],
    )
    magnitudes = np.where(is_first, 6.5, task.catalog.magnitudes)
    other = replace(task, catalog=replace(task.catalog, magnitudes=magnitudes))
    smaller = replace(task, catalog=replace(task.catalog, magnitudes=magnitudes.clip(max=5.0)))
    located = replace(task.located, locations=task.located.locations + 100 * is_first[:, None])
    cases = (task.until(420.0), other, smaller, task, replace(other, space=located))
    found = [zones(model, each, memory=memory) for each in cases]
    assert found == [zones(model, each) for each in cases] and found[1] != found[2]


def test_a_swarm_does_not_raise_the_background_far_from_it(model, task):
    times, far = np.array([START - 1, END + 1]), np.tile([190.0, 10.0], (2, 1, 1))
    rates = np.exp(model.rates(task, times).log_intensity)
    before, after = rates * model.location_density(task, times, far)[:, 0]
    assert after < 1.2 * before


@pytest.mark.slow
def test_the_map_follows_a_swarm_that_grows_and_ends(model, task):
    growing, last_week = START + 18, npp.Window(START + 11, START + 18).count(task.catalog.times)
    assert near_centre(model, task, growing, 7) > 1.5 * last_week
    for now in (END + 30, END + 120):
        assert (
            near_centre(model, task, now, 30)
            < 3
            < near_centre(without_swarms(model), task, now, 30)
        )


@pytest.mark.slow
def test_in_a_swarm_the_map_the_simulations_and_the_scored_rate_agree(model, task):
    """Within a tenth of a day the rate hardly changes."""
    now = END - 10.3
    plan = npp.SimulationPlan(npp.Window(now, now + 0.1), 4000, m_max=6.0)
    simulated = model.simulate(task, plan).counts().mean()
    scored = 0.1 * np.exp(model.rates(task, np.array([now])).log_intensity[0])
    assert [near_centre(model, task, now, 0.1), scored] == pytest.approx([simulated] * 2, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("file", ["cases/swarm_that_ended.csv", "world/la_palma.csv.gz"])
def test_after_a_real_swarm_next_to_nothing_is_expected_there(real, file):
    task = npp.CatalogTask.of(npp.read_catalog(real / file), m_cut=3.0, test=False)
    model, now = npp.Operational().fit(task), task.split.end
    events = model.simulate(task, npp.SimulationPlan(npp.Window(now, now + 30), 1000, m_max=8.0))
    km = np.hypot(*(events.locations - np.median(task.located.locations, axis=0)).T)
    low, median = np.quantile(np.bincount(events.catalog_ids, km < 30, 1000), [0.025, 0.5])
    assert low == 0 and median <= 3 and "stopped" in model.warnings_on(task)[0]
