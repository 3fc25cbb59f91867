"""`operational`: its parts against plain sums, and its map against its own simulations."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import simulate_located_catalog
from npp.core.scoring import mean_scores
from npp.data.magnitudes import LOG_10, Thresholds, round_to_step
from npp.data.space.grid import Grid
from npp.data.space.region import Region
from npp.neural.neural_aftershocks.productivity import Productivity
from npp.neural.operational import crowding, rates
from npp.neural.operational.described import Described
from npp.neural.operational.examples import draw_examples
from npp.neural.operational.kernels import Kernels, unmapped
from npp.neural.operational.magnitudes import MagnitudeLaws
from npp.neural.operational.pretrained import KernelModel, shipped_kernels
from npp.neural.operational.state import Memory
from npp.neural.operational.zone_locations import locate
from npp.neural.operational.zones import find_zones
from npp.numerics.space import tree_sums

BOX, NOW = [0, 200, 0, 300], 1001.0
FEW = npp.ForecastOptions(n_catalogs=300)
BUSY, QUIET = (60.0, 100.0), (240.0, 8.0)


def events_of(times, locations, magnitudes):
    arrays = (np.array(values, float) for values in (times, locations, magnitudes))
    return crowding.Events(*arrays, np.full(len(times), np.nan))


@pytest.fixture(scope="module")
def two_sequences():
    """Two M6 of the same day over a background, with 200 aftershocks and with 5."""
    rng = np.random.default_rng(0)
    parts = [(rng.uniform(0, NOW, 600), rng.uniform(0, [300, 200], (600, 2)))]
    for centre, n in ((BUSY, 200), (QUIET, 5)):
        times = np.append(1000, 1000 + np.geomspace(0.01, 0.99, n)) + n * 1e-7
        parts.append((times, np.vstack([centre, np.abs(rng.normal(centre, [6, 2], (n, 2)))])))
    times, places = map(np.concatenate, zip(*parts, strict=True))
    sizes = round_to_step(2.95 + rng.exponential(1 / LOG_10, len(times)).clip(max=1.7), 0.1)
    sizes[[600, 801]] = 6.0
    frame = pd.DataFrame({"time": times, "mag": sizes, "x": places[:, 0], "y": places[:, 1]})
    options = {"m_cut": 3.0, "m_target": 3.3, "region": BOX, "test": False, "end": NOW}
    return npp.CatalogTask.of(npp.read_catalog(frame), **options)


@pytest.fixture(scope="module")
def model(two_sequences):
    return npp.Operational(adjust=False).fit(two_sequences)


def expected(model, task, window, cell=10.0, m_max=6.5):
    grid, plan = Grid.over(task.located.region, cell), npp.SimulationPlan(window, m_max=m_max)
    return grid, model.expected_events(task, plan, grid, np.array([3.25, 3.95, 4.95]))


def test_counts_nearby_are_those_of_a_plain_loop_however_they_are_added_to():
    rng = np.random.default_rng(0)
    times, places = np.sort(rng.uniform(30, 90, 300)), rng.normal(0, 15, (300, 2))
    events = events_of(times, places, 2 + rng.exponential(0.4, 300))
    weights, windows = rng.random((300, 1)), (2.0, np.inf)
    lags = times[:, None] - times
    cells = [np.floor(places / 20 + shift) for shift in crowding._SHIFTS]
    together = np.mean([(each[:, None] == each).all(axis=2) for each in cells], axis=0)
    plain = np.stack([(together * (lags > 0) * (lags <= w)) @ weights for w in windows], axis=1)
    np.testing.assert_allclose(
        crowding._sums_nearby(events, weights, 0, 20, windows), plain, 1e-3, 1e-3
    )
    known = crowding.describe(events.take(slice(170)), 2.0)
    np.testing.assert_array_equal(
        crowding.describe(events, 2.0, known), crowding.describe(events, 2.0)
    )


def test_an_event_s_independence_falls_with_the_last_40_days_in_its_cell():
    events = events_of([50, 51, 52, 200], np.ones((4, 2)), [3, 5, 3, 3])
    found = crowding.independence(crowding.describe(events, 3.0))
    np.testing.assert_allclose(found, [1, 1 / 2, 1 / 3, 1], rtol=1e-6)


def test_zones_open_stay_open_and_give_way():
    # An M5.5, an aftershock that prolongs its zone, a larger event in it, and one far away.
    places = [[0, 0], [5, 0], [15, 0], [300, 0], [20, 0]]
    zones = find_zones(
        events_of([40, 60, 80, 81, 200], places, [5.5, 5.0, 6.5, 5.0, 5.0]), 5.0, True
    )
    lives = [(zone.row, zone.start, zone.end) for zone in zones]
    assert lives == [(0, 40, 80), (2, 80, 110), (3, 81, 111), (4, 200, 230)]


def test_no_event_is_in_two_open_zones_and_each_holds_its_mainshock():
    rng = np.random.default_rng(0)
    times, places = np.sort(rng.uniform(30, 300, 2000)), rng.uniform(0, 150, (2000, 2))
    events = events_of(times, places, 3 + rng.exponential(0.7, 2000).clip(max=3.8))
    zones = {zone: set(zone.members(events)) for zone in find_zones(events, 5.0, True)}
    assert any(zone.older for zone in zones) and all(z.row in rows for z, rows in zones.items())
    for one, other in combinations(zones, 2):
        assert other.start >= one.end or not zones[one] & zones[other]


def test_the_law_of_magnitudes_finds_both_slopes_and_follows_a_change():
    rng, limits = np.random.default_rng(0), Thresholds(2.0, 2.0, 0.1)
    first = MagnitudeLaws(1.95, 2.95, 0.1, np.array(0.7 * LOG_10), np.array(1.2 * LOG_10))
    drawn = [law.sample(30_000, 9.0, rng) for law in (first, first._replace(lower=first.upper))]
    laws = MagnitudeLaws.after_each(np.concatenate(drawn), limits).take(np.array([0, 30_000, -1]))
    np.testing.assert_allclose(laws.lower / LOG_10, [1.0, 0.7, 1.2], atol=0.05)
    np.testing.assert_allclose(laws.upper / LOG_10, [1.0, 1.2, 1.2], atol=0.05)
    assert (drawn[0] >= 3.5).mean() == pytest.approx(first.shares_above(3.45, 9.0), rel=0.1)


def plain_rates(state, rows, time, places):
    """Each of these events' kernels summed at some places, straight from the formula."""
    (times, centres, _, _), (c, q, rho) = state.events.take(rows), state.model.shapes
    productivity, squares = (
        state.described.kernels.productivity[rows],
        np.exp(state.described.kernels.log_squares[rows]),
    )
    lags = (time - times)[:, None]
    in_time = np.column_stack([q / c * (1 + lags / c) ** (-1 - q), 0 * times + 1 / time])
    apart = ((places[:, None] - centres) ** 2).sum(axis=2)[..., None]
    in_space = rho / np.pi * squares**rho * (apart + squares) ** (-1 - rho)
    return (productivity * in_time * in_space).sum(axis=(1, 2))


@pytest.mark.slow
def test_the_rate_is_that_of_the_kernels_with_each_zone_scaled_to_the_network(model, two_sequences):
    task, at = two_sequences, np.array([NOW + 0.3])
    state = model.result.state(task, Memory())
    now, sequences = at[0] - state.origin, state.sequences(*at.repeat(2) - state.origin)
    places = np.random.default_rng(0).uniform(0, [300, 200], (60, 2))
    places[:20] = np.add([BUSY, QUIET] * 10, places[:20] / 30)
    rest = np.setdiff1d(np.arange(len(task.catalog)), np.concatenate([s.rows for s in sequences]))
    anywhere = unmapped(len(task.catalog), state.model.adjustments) / now / 60_000
    share = np.exp(-state.laws.take(-1).hazard(3.25))
    plain = share * (plain_rates(state, rest, now, places) + anywhere)
    mesh = np.stack(np.meshgrid(np.arange(0.25, 300, 0.5), np.arange(0.25, 200, 0.5)), -1).reshape(
        -1, 2
    )
    for zone, rows, trajectory in sequences:
        # The zone's kernels within the region, by a finer mesh near the mainshock.
        near = (np.abs(mesh - zone.centre) < 30).all(axis=1)
        coarse = mesh[(np.floor(2 * mesh) % 10 == 5).all(axis=1) & ~near] - 0.25
        total = (
            plain_rates(state, rows, now, mesh[near]).sum() / 4
            + 25 * plain_rates(state, rows, now, coarse).sum()
        )
        rate = np.exp(trajectory.log_intensity(np.array([now - zone.start]), 0.3))
        plain += rate / total * plain_rates(state, rows, now, places)
    found = model.location_density(task, at, places[None]) * np.exp(
        model.rates(task, at).log_intensity
    )
    assert len(sequences) == 2
    np.testing.assert_allclose(found[0], plain, rtol=0.02)


def test_a_long_catalog_skips_only_the_zones_that_do_not_matter(model, two_sequences, monkeypatch):
    times = NOW + np.array([0.01, 3.0])
    places = np.random.default_rng(0).uniform(0, [300, 200], (2, 400, 2))
    state = model.result.state(two_sequences, Memory())
    now = times - state.origin
    for sequence in state.sequences(*now):
        most = rates._most_per_area(state, sequence, now, places)
        assert (most[0] >= plain_rates(state, sequence.rows, now[0], places[0])).all()
    whole = model.location_density(two_sequences, times, places)
    monkeypatch.setattr(tree_sums, "MOST_SUMMED_PLAINLY", 0)
    errors = np.abs(np.log(model.location_density(two_sequences, times, places) / whole))
    assert 1e-5 < errors.max() < 1e-3


def test_each_of_two_sequences_has_its_own_productivity(model, two_sequences):
    grid, found = expected(model, two_sequences, npp.Window(NOW, NOW + 1))
    busy, quiet = (
        found.by_cell[np.hypot(*(grid.origins + 5 - at).T) < 30].sum() for at in (BUSY, QUIET)
    )
    # By Omori's law the second day brings 0.15 of the first's events, and half are targets.
    assert 8 < busy < 40 and 0.1 < quiet < 2.5
    assert found.by_cell.min() > 0 and found.by_cell.sum() == pytest.approx(found.from_each[0])
    assert len(model.figures_and_tables(two_sequences)[0].to_frame()) == 2


@pytest.mark.slow
def test_a_forecast_s_map_needs_no_simulated_events(model, two_sequences):
    options = npp.ForecastOptions(n_catalogs=2, cell=10.0)
    one, other = (
        npp.forecast(two_sequences, {"m": model}, options, seed=s).maps["m"] for s in (0, 1)
    )
    np.testing.assert_array_equal(one.shares, other.shares)
    _, found = expected(
        model, two_sequences, npp.Window(*two_sequences.split.end + np.arange(2)), m_max=8.0
    )
    np.testing.assert_allclose([one.expected(m).sum() for m in (3.3, 4.0, 5.0)], found.from_each)


def test_what_was_read_of_another_catalog_leaves_no_trace(model, two_sequences):
    task, window = two_sequences, npp.Window(NOW, NOW + 1)
    revised = task.catalog.magnitudes + 0.3 * (np.arange(len(task.catalog)) == 300)
    expected(model, replace(task, catalog=replace(task.catalog, magnitudes=revised)), window)
    expected(model, task, npp.Window(1000.5, NOW))
    fresh = npp.Operational(adjust=False).fit(task)
    np.testing.assert_array_equal(*(expected(m, task, window)[1].by_cell for m in (model, fresh)))


def test_earlier_sequences_are_measured_alike_in_one_go_and_by_parts(located):
    whole, head = Productivity.of(located, 0.95), located.subset(slice(len(located) * 2 // 3))
    by_parts = Productivity.of(head, 0.95).updated(located, 0.95, head.times[-1])
    np.testing.assert_equal(vars(by_parts), vars(whole))


@pytest.mark.slow
def test_a_zone_s_event_picks_its_parent_by_rate_among_observed_and_simulated_ones():
    """With narrow kernels far apart, a location tells which parent was picked."""
    shapes, region = shipped_kernels().shapes._replace(tails=np.full(4, 3.0)), Region.box(BOX, True)
    times, places = np.array([40.0, 99.0, 99.99]), np.array([[50.0, 50], [150, 50], [250, 50]])
    productivity = np.array([[0, 0, 9, 30], [1, 3, 0, 0], [0.2, 0, 0, 0]]) + 1e-9
    sources = Described(
        events_of(times, places, [3] * 3), None, None, Kernels(productivity, np.full((3, 4), -9.0))
    )
    n, future_times = 20_000, np.array([100.0, 100.3])
    future = np.arange(n).repeat(2), np.tile(future_times, n), np.zeros(2 * n, np.int64)
    table = Kernels(np.array([[2.0, 1, 0, 0]]), np.full((1, 4), 4.0))
    first, second = (
        locate(sources, future, table, shapes, region, np.random.default_rng(0))
        .reshape(n, 2, 2)
        .swapaxes(0, 1)
    )

    def shares(now, times, productivity):
        c, q, _ = shapes
        fading = q / c * (1 + (now - times)[:, None] / c) ** (-1 - q)
        rates = (productivity[:, :3] * fading).sum(axis=1) + productivity[:, 3] / now
        return rates / rates.sum()

    def parents(found):
        km = np.hypot(*(found[:, None] - places).T)
        return np.bincount(np.where(km.min(axis=0) < 0.1, km.argmin(axis=0), 3), minlength=4) / n

    np.testing.assert_allclose(parents(first)[:3], shares(100, times, productivity), atol=0.01)
    with_first = np.append(times, 100), np.vstack([productivity, table.productivity])
    np.testing.assert_allclose(parents(second), shares(100.3, *with_first), atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "days"), [(990.0, 1.0), (900.0, 30.0), (1000.05, 1.0), (NOW, 7.0)]
)
def test_simulated_catalogs_agree_with_the_map(model, two_sequences, start, days):
    window, n = npp.Window(start, start + days), {990.0: 100_000, 900.0: 5000}.get(start, 2000)
    grid, found = expected(model, two_sequences, window, cell=20.0, m_max=6.1)
    events = model.simulate(two_sequences, npp.SimulationPlan(window, n, m_max=6.1), seed=1)
    counted = grid.totals(grid.cells_of(events.locations[events.magnitudes >= 3.3])) / n
    assert np.abs(counted / counted.sum() - found.by_cell / found.by_cell.sum()).sum() / 2 < 0.04
    # A zone's mean is itself that of a thousand simulations.
    means = [events.counts(size).mean() for size in (3.3, 4.0, 5.0)]
    np.testing.assert_allclose(found.from_each, means, rtol=0.12 if start > 1000 else 0.06)


@pytest.mark.slow
def test_the_fit_adjusts_to_wide_kernels_and_to_a_tiny_region(located_task):
    plain, fitted = (npp.Operational(adjust=on).fit(located_task) for on in (False, True))
    gains = pd.DataFrame([mean_scores(m.score(located_task)) for m in (plain, fitted)]).diff()
    assert gains.location_ll[1] > 0.05 and fitted.params()["factors"]["area_of_location_error"] > 5
    catalog = located_task.catalog
    x, y = located_task.located.locations.T / 1000
    mine = npp.CatalogTask.of(
        npp.Catalog(catalog.times, catalog.magnitudes, details={"x": x, "y": y})
    )
    over_uniform = npp.Operational().fit(mine).score(mine).location_score.mean() + np.log(
        mine.located.region.area
    )
    assert over_uniform > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.3, 1.0, 2.5])
def test_the_background_follows_a_lasting_change_and_says_so(level):
    rng, year = np.random.default_rng(0), 365
    early = rng.uniform(0, 9 * year, 9 * year)
    late = rng.uniform(9 * year, 19 * year, round(level * 10 * year))
    times = np.append(early, late[late < (19 if level < 1 else 11) * year])
    frame = {"time": times, "mag": 3 + rng.exponential(1 / LOG_10, len(times)).clip(max=1.9)}
    frame |= {"x": rng.uniform(0, 300, len(times)), "y": rng.uniform(0, 200, len(times))}
    task = npp.CatalogTask.of(
        npp.read_catalog(pd.DataFrame(frame)), m_cut=3, region=BOX, test=False
    )
    model, end = npp.Operational().fit(task), task.split.end
    per_day = model.rates(task, np.array([end - year, end])).compensator[0] / year
    assert per_day == pytest.approx(level, rel=0.2)
    assert any("the background has been" in text for text in model.warnings()) == (level != 1)


@pytest.mark.slow
def test_training_from_scratch_learns_a_catalog_s_kernels():
    from npp.neural.operational.training import pretrain

    catalog = simulate_located_catalog(days=600, rate=2.0, d=30.0, k0=0.04, m_max=5.5, seed=1)
    task, rng = npp.CatalogTask.of(catalog), np.random.default_rng(0)
    model, past = npp.Operational(adjust=False).fit(task), task.until(task.split.test_start)
    events, _, features, _ = model.result.state(past, Memory()).described
    examples, scores = [draw_examples(past, events, features, 2000, rng)], []
    for epochs in (0, 1):
        kernels = KernelModel(pretrain(examples, np.ones(1), epochs, 0, npp.Runtime()), [])
        model = replace(model).fit(task)
        model.fitted = replace(model.result, kernels=kernels)
        scores.append(model.score(task).location_score.mean())
    assert scores[1] > scores[0] + 0.1


def test_it_says_when_it_has_seen_the_years_that_it_is_scored_on(located_task):
    (warning,) = npp.Operational(adjust=False).fit(located_task).warnings_on(located_task)
    assert "in sample" in warning and "2012-01-01" in warning


def test_a_mainshock_must_be_well_above_the_threshold(located_task):
    with pytest.raises(npp.InputError, match=r"m_mainshock must be at least 2,"):
        npp.Operational(m_mainshock=1.5).fit(located_task)


@pytest.mark.slow
def test_a_file_of_one_sequence_alone_has_a_map(two_sequences):
    catalog = two_sequences.catalog
    near = np.hypot(*(two_sequences.located.locations - BUSY).T) < 15
    task = npp.CatalogTask.of(catalog.subset(near & (catalog.times >= 1000)), test=False)
    issued = npp.forecast(task, {"m": npp.Operational(adjust=False).fit(task)}, FEW)
    assert issued.periods.max_events[0] == 5 * FEW.cap(task, task.split.end)
    assert issued.maps["m"].by_size.sum() == pytest.approx(issued.periods["mean"][0], rel=0.25)


def test_a_sequence_beyond_a_drawn_region_is_not_mapped_into_it(two_sequences):
    catalog = two_sequences.catalog
    far = catalog.details | {"x": catalog.details["x"] + 900.0 * (catalog.times >= 1000)}
    task = npp.CatalogTask.of(replace(catalog, details=far), val_start=500, test_start=999)
    model = npp.Operational(adjust=False).fit(task)
    before, during = (expected(model, task, npp.Window(t, t + 1))[1] for t in (999.0, 1000.5))
    assert during.from_each[0] < 2 * before.from_each[0]


def test_a_stray_early_event_or_its_revision_leaves_the_map_alone(two_sequences):
    def mapped(catalog, model=None):
        task = npp.CatalogTask.of(catalog, m_cut=3.0, region=BOX, test=False)
        model = model or npp.Operational(adjust=False).fit(task)
        assert np.isfinite(model.score(task, task.split.fitting).time_score).all()
        return model, expected(model, task, npp.Window(990.0, 991.0))[1].by_cell

    catalog, first = two_sequences.catalog, np.arange(len(two_sequences.catalog)) == 0
    _, usual = mapped(catalog)
    model, with_stray = mapped(replace(catalog, times=catalog.times - 30_000 * first))
    _, revised = mapped(replace(catalog, times=catalog.times - 30_000.1 * first), model)
    assert np.abs([with_stray, revised] - usual).sum(axis=1).max() < 0.01 * usual.sum()
