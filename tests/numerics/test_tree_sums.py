import numpy as np
import pytest

from npp.numerics.space import tree_sums
from npp.numerics.space.kernels import Decay, Sources, pairwise_rates, triggered_rates
from npp.numerics.space.tree_sums import AgeWeights, Queries, n_old, sum_old
from npp.numerics.space.trees import PowerLaws
from npp.process.smoothed_map import SmoothedMap
from tests.numerics.test_space import DECAY, clustered

# With this as the rest of the density, every node is opened. With its opposite, none is.
OPEN_ALL = -1e30


@pytest.fixture(scope="module")
def history():
    """Long enough for blocks of two sizes."""
    return clustered(30_000)


def assert_close(found, expected, mean=2e-4, largest=2e-3):
    errors = np.abs(np.log(found / expected))
    assert errors.mean() < mean and errors.max() < largest


@pytest.mark.parametrize(
    "decay", [DECAY, Decay(0.1, 1.8, 0.0, 3.0), Decay(1e-8, 0.3, 0.0, 0.05), Decay(0, 0, 1e-3, 0.5)]
)
def test_a_long_history_gives_nearly_the_pairwise_sum(history, decay):
    """At events, and less nearly away from them, where old events are all that counts."""
    sources, times, locations = history
    times, locations = times[10_001::400], locations[10_001::400]
    away = locations + np.random.default_rng(0).normal(0, 20, locations.shape)
    for at, errors in ((locations, (3e-4, 2e-3)), (away, (2e-3, 1e-2))):
        asked = sources, decay, times, at
        assert_close(triggered_rates(*asked), pairwise_rates(*asked), *errors)


def test_the_error_is_small_beside_a_background_which_is_not_added(history):
    sources, times, locations = history
    asked = sources, DECAY, times[-2000::50], locations[-2000::50] + 5
    expected = pairwise_rates(*asked)
    found = triggered_rates(*asked, background=20 * expected)
    assert_close(found + 20 * expected, 21 * expected)
    assert (found != triggered_rates(*asked)).any()


def test_a_sum_depends_neither_on_later_events_nor_on_other_queries(history):
    sources, times, locations = history
    rows = np.random.default_rng(0).permutation(len(times))[:6000]
    rows[:6] = 10_000, 10_001, 13_311, 13_312, 20_479, 20_480  # where the blocks change
    together = triggered_rates(sources, DECAY, times[rows], locations[rows])
    for row, expected in zip(rows[:10], together, strict=False):
        past = Sources(*(values[:row] for values in sources))
        assert triggered_rates(past, DECAY, times[[row]], locations[[row]]) == expected


def test_events_with_one_location_one_time_or_no_mark(history):
    sources, times, locations = history
    log_marks, times, locations = sources.log_marks.copy(), times.copy(), locations.copy()
    log_marks[:6000], times[6000:9000], locations[8000:13_000] = -np.inf, times[6000], 3050
    sources = Sources(times, *locations.T.copy(), log_marks, sources.squares)
    asked = sources, DECAY, times[12_000::600], locations[12_000::600]
    assert_close(triggered_rates(*asked), pairwise_rates(*asked))


def unlike_kernels(n, rng):
    """Each has its own power, length and strike."""
    sources = clustered(n)[0]
    along, across = rng.normal(0, 0.7, (2, n))
    mean = np.sqrt(1 + along**2 + across**2)
    return PowerLaws(*sources, rng.uniform(1.3, 3, n), mean + along, across, mean - along)


def bent_laws(n, rng):
    """Give continuous laws of 12 segments, and log₂ G at their knots in log₂(age + c)."""
    c, knots = 0.01, np.log2(0.01) + 1.5 * np.arange(12)
    slopes = np.append(rng.normal(-0.4, 0.2, (n, 11)), np.zeros((n, 1)), axis=1)
    at_knots = 1.5 * (slopes.cumsum(axis=1) - slopes)
    levels = np.float32(at_knots - slopes * knots)
    return AgeWeights(levels, np.float32(slopes), c, spacing=1.5), knots, at_knots


@pytest.mark.parametrize(("rest", "mean", "largest"), [(OPEN_ALL, 1e-4, 3e-4), (0.0, 5e-4, 3e-3)])
def test_unlike_kernels_under_a_bent_law_for_each_query(monkeypatch, rest, mean, largest):
    monkeypatch.setattr(tree_sums, "MOST_SUMMED_PLAINLY", 0)
    rng, rows = np.random.default_rng(0), np.arange(400, 12_000, 150)
    kernels, (laws, knots, at_knots) = unlike_kernels(12_000, rng), bent_laws(len(rows), rng)
    queries = Queries(*(values[rows] for values in kernels[:3]), np.arange(len(rows)))
    expected = []
    for (time, x, y, law), n in zip(zip(*queries, strict=True), n_old(rows, 256), strict=True):
        old = PowerLaws(*(np.float64(values[:n]) for values in kernels))
        east, north = x - old.x, y - old.y
        u = old.square + old.xx * east**2 + 2 * old.xy * east * north + old.yy * north**2
        log_weights = np.interp(np.log2(time - old.time + laws.c), knots, at_knots[law])
        expected.append(np.sum(2 ** (old.log_mark + log_weights) * u**-old.power))
    found = sum_old(kernels, laws, queries, np.full(len(rows), rest), 256)
    assert_close(found, expected, mean, largest)


def test_a_node_s_estimate_is_right_to_second_order():
    """No node is opened, and their means alone would be several times as far off."""
    rng, n = np.random.default_rng(0), 12_000
    times, (x, y) = np.sort(rng.uniform(0, 1, n)), rng.uniform(-1, 1, (2, n))
    sources = Sources(times, x + 3 * times, y + x, rng.normal(size=n), rng.uniform(1, 9, n))
    at = np.full(8, 3.0), 6 * np.column_stack([np.cos(range(8)), np.sin(range(8))])
    old = Sources(*(values[:8192] for values in sources))
    kernels, law = PowerLaws(*sources, 1.6), AgeWeights.omori(0.1, 1.1, 0.2)
    found = sum_old(kernels, law, Queries.of(*at), np.full(8, -OPEN_ALL), 4096)
    assert_close(found, pairwise_rates(old, Decay(0.1, 1.1, 0.2, 0.6), *at), 5e-4, 1.5e-3)


def test_a_large_map_is_nearly_the_sum_of_its_kernels(history):
    rng, centres = np.random.default_rng(0), history[2][:12_000]
    widths, masses = rng.lognormal(-1, 1, 12_000), rng.exponential(1e-4, 12_000)
    masses[::7] = 0
    locations = np.vstack([history[2][-50:], rng.uniform(3000, 3100, (50, 2))])
    spreads = ((locations[:, None] - centres) ** 2).sum(axis=2) + widths**2
    expected = 1e-6 + (masses * widths / (2 * np.pi) / spreads**1.5).sum(axis=1)
    assert_close(SmoothedMap(centres, widths, masses, 1e-6).density(locations), expected, 5e-4)
