from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

import npp
from baselines import ETAS, SpaceTimeETAS, simulate_located_catalog
from baselines.etas.synthetic import BOX
from npp.core.scoring import outcome_scores
from npp.data.split import Window
from npp.neural.encoders import neighbourhood as around
from npp.neural.neural_space import density as mixture
from npp.neural.neural_space import simulation
from npp.neural.neural_space.density import Mixture, kernels_of, time_weights_of
from npp.neural.neural_space.features import Events, catalog_features, earlier_rows, query_features
from npp.neural.neural_space.training_data import LocationData
from npp.neural.training.soap import Soap
from npp.numerics.space import tree_sums
from npp.numerics.space.edges import elliptic_shares
from scripts.location_integral import integrals


def space_model(**options):
    locations = npp.NeuralLocations(etas=SpaceTimeETAS(), **options)
    return npp.NeuralSpace(times=ETAS(), locations=locations)


def locations_of(model, task):
    return outcome_scores(model.score(task), "location")


@pytest.fixture(scope="module")
def faults():
    """Bursts along faults of two directions, in local km and with depths."""
    rng, times, locations = np.random.default_rng(0), [], []
    for start in np.sort(rng.uniform(0, 300, 260)):
        n, centre = rng.integers(1, 14), rng.integers(1, 6, 2) * 10.0
        strike = np.array([1, 1 if centre[0] > 30 else -1])
        along = rng.uniform(-2, 2) + 0.5 * rng.standard_normal((n, 1))
        times += list(start + 0.002 * np.expm1(rng.uniform(0, 7, n)))
        locations += list(centre + along * strike + 0.05 * rng.standard_normal((n, 2)))
    x, y = np.array(locations)[np.argsort(times)].T
    details = {"x": x, "y": y, "depth": rng.uniform(2, 12, len(x))}
    catalog = npp.Catalog(
        np.sort(times), 1 + rng.exponential(0.4, len(x)).round(1), details=details
    )
    return npp.CatalogTask.of(catalog, m_cut=1, m_target=1.1, region=[8, 52, 8, 52])


@pytest.fixture(scope="module")
def trained(faults):
    return space_model(kernels=4, width=16, refit=False).fit(
        faults, runtime=npp.Runtime(max_epochs=5)
    )


def test_the_cells_give_the_plain_sums_over_earlier_events():
    rng, n = np.random.default_rng(0), 300
    times, marks = np.cumsum(rng.exponential(size=n) ** 3), rng.uniform(1, 9, n)
    locations = rng.standard_t(1, (n, 2)) - [2000, -5]
    catalogs = np.append(np.zeros(200, int), rng.integers(0, 3, 100))
    nothing, past, own = (around.Cells.empty(0.2, size) for size in (0, 200, 100))
    found = np.concatenate(
        [
            around.read_and_add(first, second, catalogs[r], times[r], locations[r], marks[r])
            for first, second, r in ((nothing, past, slice(200)), (past, own, slice(200, n)))
        ]
    )
    for j, grid in np.ndindex(n, around.N_GRIDS):
        seen = (np.arange(n) < j) & ((np.arange(n) < 200) | (catalogs == catalogs[j]))
        cells = locations / (0.2 * around.COARSENING**grid)
        gaps = np.abs(cells[seen].round() - cells[j])
        near = np.where(gaps < 0.5, 0.75 - gaps**2, 0.5 * np.maximum(1.5 - gaps, 0) ** 2).prod(1)
        weights = near * np.exp((times[seen] - times[j]) / np.array(around.AGES)[:, None])
        x, y = (cells[seen] - cells[j]).T
        expected = weights @ np.column_stack([1 + 0 * x, marks[seen], x, y, x * x, x * y, y * y])
        np.testing.assert_allclose(
            found[j, grid].T[: around.N_AGES], expected, rtol=1e-4, atol=1e-4
        )


@pytest.mark.parametrize(("by_trees", "error"), [(False, 1e-4), (True, 2e-3)])
def test_the_whole_sum_is_the_plain_formula(trained, faults, monkeypatch, by_trees, error):
    if by_trees:
        monkeypatch.setattr(tree_sums, "MOST_SUMMED_PLAINLY", 0)
        monkeypatch.setattr(mixture, "_SMALLEST_BLOCK", 256)
    network, region = trained.result.locations.network(faults), faults.space.region
    setup, events = network.setup, Events.of(faults, network.setup)
    rows = np.arange(0, len(events.times), 97)
    times, locations, yes = events.times[rows], events.locations[rows], np.ones(len(rows), bool)
    queries = query_features(setup, events, earlier_rows(rows), times, yes)
    time_weights, background = time_weights_of(network, queries, rows)
    kernels = kernels_of(network, catalog_features(setup, events)[0]).astype(float)
    numerator = background @ [0, 1 / region.area]
    numerator += background[..., 0] * setup.background.density(locations)[:, None]
    denominator = background.sum(axis=2)
    for member, k in np.ndindex(kernels.shape[:2]):
        log_weight, east, north, xx, xy, yy, tail, _ = kernels[member, k]
        centres = events.locations + np.column_stack([east, north])
        shares = elliptic_shares(region.edges, centres, np.column_stack([xx, xy, yy]), tail)
        for j, row in enumerate(rows):
            ages, knots = times[j] - events.times[:row], setup.knots
            logs = (np.log(values + setup.shortest) for values in (ages, knots))
            weights = 2 ** (log_weight[:row] + np.interp(*logs, time_weights[j, member, k]))
            x, y = (locations[j] - centres).T
            spread = 1 + xx * x * x + 2 * xy * x * y + yy * y * y
            density = tail / np.pi * np.sqrt(xx * yy - xy * xy) * spread ** (-1 - tail)
            numerator[j, member] += weights @ density[:row]
            denominator[j, member] += weights @ shares[:row]
    found = trained.location_density(faults, times, locations[:, None])[:, 0]
    np.testing.assert_allclose(found, (numerator / denominator).mean(axis=1), rtol=error)


def test_importance_sampling_finds_an_integral_of_one_and_an_excess_of_two_percent(
    trained, faults, monkeypatch
):
    times, rng = faults.catalog.times[-400::100], np.random.default_rng(0)
    found, errors = integrals(trained, faults, times, rng, n_draws=50_000)
    assert errors.max() < 0.004 and (np.abs(found - 1) < 3.5 * errors).all()
    monkeypatch.setattr(mixture, "elliptic_shares", lambda *given: elliptic_shares(*given) / 1.02)
    found, errors = integrals(trained, faults, times, rng, n_draws=50_000)
    assert found.mean() - 1 > 5 * np.linalg.norm(errors) / len(times)


def test_what_training_estimates_is_what_is_scored(trained, faults):
    network = trained.result.locations.network(faults, torch.float32)
    n = len(faults.catalog)
    rows = np.arange(n - 300, n)
    data = LocationData(faults, network, range(10, n - 300), range(n - 300, n), 100, 400, 0)
    batch = data.validation_batch(data.validation_rows)
    estimates = torch.stack([member.densities(batch) for member in network.members]).mean(0).numpy()
    events = Events.of(faults, network.setup)
    asked = events.times[rows], events.locations[rows, None], faults.is_target[rows]
    errors = np.log(estimates / Mixture(network, events, faults.space.region).density(*asked)[:, 0])
    assert abs(errors.mean()) < 0.02 and errors.std() < 0.06


def test_long_kernels_keep_their_area_under_mixed_precision(trained, faults):
    network = trained.result.locations.network(faults, torch.float32)
    member = network.members[0]
    member.shape_coefficients.data.fill_(2.0)
    sources = network.sources(catalog_features(network.setup, Events.of(faults, network.setup))[0])
    with torch.autocast("cpu", torch.bfloat16):
        kernels = member.kernels(sources)
    determinants = kernels.xx.double() * kernels.yy - kernels.xy.double() ** 2
    np.testing.assert_allclose(determinants * 4.0**kernels.log_area, 1, rtol=0.01)


def test_it_starts_as_etas(located_task):
    untrained = space_model().fit(located_task, runtime=npp.Runtime(max_epochs=0))
    etas = SpaceTimeETAS().fit(located_task)
    gains = locations_of(untrained, located_task) - locations_of(etas, located_task)
    assert abs(gains.mean()) < 0.01 and gains.std() < 0.1


def test_kernels_learn_to_lie_along_faults(trained, faults):
    gains = locations_of(trained, faults) - locations_of(SpaceTimeETAS().fit(faults), faults)
    assert gains.mean() > 0.8
    network = trained.result.locations.network(faults)
    events = Events.of(faults, network.setup)
    xy = kernels_of(network, catalog_features(network.setup, events)[0])[0, 0, 4, -300:]
    assert ((xy < 0) == (events.locations[-300:, 0] > 35)).mean() > 0.9


@pytest.mark.slow
def test_a_refit_that_goes_wrong_is_not_kept(faults, monkeypatch):
    start = Soap.__init__

    def backwards_in_the_refit(self, groups, lr, weight_decay, warm_up):
        start(self, groups, -lr if warm_up else lr, weight_decay)

    def sizes(refit):
        model = space_model(members=1, kernels=2, width=8, refit=refit)
        model.fit(faults, runtime=npp.Runtime(max_epochs=1))
        return model.result.locations.result.weights["members.0.by_magnitude"]

    monkeypatch.setattr(Soap, "__init__", backwards_in_the_refit)
    np.testing.assert_equal(sizes(True), first_fit := sizes(False))
    monkeypatch.setattr(npp.NeuralLocations, "checks_refit", False)
    assert (sizes(True) != first_fit).any()


def test_a_part_that_is_left_out_stays_out(faults):
    model = space_model(parts=["shifts"], members=1, refit=False)
    network = model.fit(faults, runtime=npp.Runtime(max_epochs=1)).result.locations.network(faults)
    events = Events.of(faults, network.setup)
    weight, east, _, xx, xy, yy, *_ = kernels_of(
        network, catalog_features(network.setup, events)[0]
    )[0, 0]
    assert not xy.any() and (xx == yy).all() and east.std() > 0
    assert np.ptp(weight[events.excess == 0]) == 0


@pytest.mark.slow
def test_simulated_events_trigger_by_the_density_that_is_scored(trained, faults, monkeypatch):
    """A simulated location has a uniform rank among draws from the scored density."""
    monkeypatch.setattr(simulation, "_MOST_EVENTS", 400)  # for several groups
    rng, past, n = np.random.default_rng(1), faults.until(faults.split.test_start), 12
    times = faults.split.test_start + 3 + np.cumsum(np.geomspace(1e-3, 0.1, n))
    sizes, part = np.full(n, 1.5), trained.result.locations

    def draws(task, times, n_catalogs):
        ids, count = np.tile(np.arange(n_catalogs), len(times)), len(times) * n_catalogs
        blank = npp.Simulations(
            ids, times.repeat(n_catalogs), np.full(count, 1.5), ids[:n_catalogs] < 0
        )
        return simulation.simulate_locations(part, task, blank, rng).reshape(
            len(times), n_catalogs, 2
        )

    locations, ranks = draws(past, times, 60), []
    cells = faults.space.region.draw(1500, rng)
    for own in locations.swapaxes(0, 1):
        catalog = npp.Catalog(
            np.append(past.catalog.times, times), np.append(past.catalog.magnitudes, sizes)
        )
        space = replace(past.space, locations=np.vstack([past.space.locations, own]))
        catalog.details["depth"] = np.append(past.catalog.details["depth"], np.full(n, 7.0))
        task = replace(past, catalog=catalog, recorded_times=catalog.times, space=space)
        # Importance sampling around the last event and over the region gives the masses.
        radii, angles = 10 ** rng.uniform(-3, 1.5, 1500), rng.uniform(0, 2 * np.pi, 1500)
        for j in (2, 5, 8, 11):
            close = own[j - 1] + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
            points = np.vstack([own[j], cells, close[space.region.contains(close)]])
            squares = ((points - own[j - 1]) ** 2).sum(axis=1)
            proposal = 1 / space.region.area + (squares < 1000) / (
                2 * np.pi * squares * np.log(10**4.5)
            )
            density = trained.location_density(task, times[j : j + 1], points[None])[0]
            masses = (density / proposal)[1:] / (density / proposal)[1:].sum()
            ranks.append([masses @ (values[1:] < values[0]) for values in (density, squares)])
    for values in np.transpose(ranks):
        assert stats.kstest(values, "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_a_run_shares_the_fits_of_its_parts_and_draws_the_kernels(faults, tmp_path):
    times = npp.NeuralETAS(experts=[ETAS()])
    models = {"neural_etas": times, "joined": replace(space_model(members=1), times=times)}
    runtime = npp.Runtime(max_epochs=1)
    run = npp.compare(faults, models, runtime=runtime, output_dir=tmp_path)
    assert run.models["joined"].result.times.result is run.models["neural_etas"].result
    assert list((tmp_path / "tensorboard/joined/locations/fit").glob("events.*"))
    assert "joined: Its kernels" in npp.show(npp.load_run(tmp_path))._repr_html_()
    plan = npp.SimulationPlan(Window(faults.split.end, faults.split.end + 1e-9), 3)
    assert run.models["joined"].simulate(faults, plan).locations.shape == (0, 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"etas": ETAS()}, "space-time ETAS"),
        ({"etas": SpaceTimeETAS(events="targets")}, "events=all"),
        ({"etas": SpaceTimeETAS(), "parts": ["depth"]}, "choose from network"),
        ({"etas": SpaceTimeETAS(), "kernels": 0}, "above 0"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(npp.InputError, match=words):
        npp.NeuralLocations(**options)


@pytest.mark.slow
def test_it_does_not_beat_the_true_model():
    truth = {"k0": 0.002, "a": 2.0, "c": 0.003, "omega": 0.05, "tau": 1000.0, "d": 0.2}
    truth |= {"gamma": 0.9, "rho": 0.6}
    catalog = simulate_located_catalog(days=1500, n_faults=0, **truth)
    task = npp.CatalogTask.of(catalog, m_cut=2.0, region=list(BOX))
    true = SpaceTimeETAS(background="uniform", fixed=truth | {"mu": 1.5 / task.space.region.area})
    gain = npp.compare(task, {"true": true, "net": space_model()}).gain("net", "true", "location")
    assert gain.low < 0 and -0.02 < gain.mean < 0.003


@pytest.mark.slow
def test_two_processes_train_as_one_does(faults):
    one, two = (
        space_model(optimiser="adamw", refit=False).fit(
            faults, runtime=npp.Runtime(max_epochs=2, devices=n)
        )
        for n in (1, 2)
    )
    assert two.result.locations.result.best_epoch == 2
    np.testing.assert_allclose(locations_of(two, faults), locations_of(one, faults), atol=0.01)
