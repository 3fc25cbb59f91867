from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.integrate import quad

import npp
from baselines import ETAS, ETASParameters, Sequence, fit_sequences, simulate_catalog
from baselines.etas import pairwise
from baselines.etas.batched import BatchedLikelihood
from baselines.etas.likelihood import Likelihood
from baselines.etas.parameters import NAMES
from npp.data.magnitudes import GutenbergRichter
from npp.data.split import Window
from npp.process.triggering import Events, Omori

THETAS = np.array(
    [
        [2.0, 0.02, 1.5, 0.01, 1.1],
        [0.0, 0.05, 0.4, 1e-7, 0.3],
        [0.1, 0.01, 2.5, 2e-4, 0.93],
        [1.0, 9.0, 1.0, 20.0, 4.9],
        [0.0, 1e-12, 1.0, 1e-6, 3.0],
    ]
)
LAW = GutenbergRichter(2.3, 1.0, 0.0)


def process_of(theta):
    mu, *triggering = theta.T
    return npp.ETASProcess(npp.Background(mu=mu), Omori(*triggering, m_ref=1.0), LAW)


@pytest.fixture(scope="module")
def sequence(catalog):
    return Sequence.of(catalog, Window(10, 80), 1.0)


@pytest.mark.parametrize("theta", THETAS)
def test_fast_log_intensities_match_the_pairwise_form(catalog, sequence, theta):
    expected = pairwise.log_intensities(sequence, theta)
    fitting = theta[0] + theta[1] * Likelihood(sequence).triggering(*theta[2:])[0]
    events = Events(catalog.times, catalog.magnitudes)
    scoring, _ = process_of(theta).true_rates(events, sequence.times[sequence.n_history :])
    np.testing.assert_allclose(np.log([fitting, scoring]), [expected] * 2, atol=1e-6, rtol=0)


def test_both_fast_gradients_match_the_pairwise_form(catalog):
    windows = [Window(10, 80), Window(3, 4), Window(50, 150), Window(1, 30), Window(20, 21)]
    sequences = [Sequence.of(catalog, window, 1.0) for window in windows]
    values, gradients = BatchedLikelihood(sequences)(np.arange(5), THETAS)
    for sequence, theta, *batched in zip(sequences, THETAS, values, gradients, strict=True):
        value, gradient = pairwise.value_and_gradient(sequence, theta)
        for found in (Likelihood(sequence)(theta), batched):
            assert found[0] == pytest.approx(value, rel=1e-7)
            np.testing.assert_allclose(found[1], gradient, rtol=1e-5)


@pytest.mark.parametrize("p", [1.0, 1.2])
def test_the_gradient_is_that_of_the_value(sequence, p):
    theta, likelihood = np.array([2.0, 0.02, 1.5, 0.01, p]), Likelihood(sequence)
    steps = np.diag(theta * 1e-5)
    expected = [
        (likelihood(theta + s)[0] - likelihood(theta - s)[0]) / (2 * s.sum()) for s in steps
    ]
    np.testing.assert_allclose(likelihood(theta)[1], expected, rtol=1e-6)
    batched = BatchedLikelihood([sequence])(np.array([0]), theta[None])[1][0]
    np.testing.assert_allclose(batched, expected, rtol=1e-6)


def test_the_torch_path_makes_no_tensor_on_a_stray_device(sequence):
    # A tensor made without naming its device would land on "meta", and the sum would fail.
    with torch.device("meta"):
        values, _ = BatchedLikelihood([sequence], "cpu")(np.array([0]), THETAS[:1])
    assert values[0] == pytest.approx(Likelihood(sequence)(THETAS[0])[0])
    elsewhere = BatchedLikelihood([sequence], "meta")
    rows, theta = torch.zeros(1, dtype=torch.long, device="meta"), torch.tensor(THETAS[:1])
    assert elsewhere.log_likelihood(rows, theta.to("meta")).device.type == "meta"


def test_one_batched_call_fits_sequences_of_unequal_length(catalog):
    sequences = [
        Sequence.of(catalog.subset(catalog.magnitudes >= m), Window(5, end), m)
        for m, end in ((1.0, 150), (1.0, 90), (1.2, 150))
    ]
    together = fit_sequences(sequences, backend="torch")
    for batched, single in zip(together, fit_sequences(sequences), strict=True):
        assert batched.converged
        assert batched.log_likelihood == pytest.approx(single.log_likelihood, abs=1e-5)
        assert batched.standard_errors == pytest.approx(single.standard_errors, rel=1e-2)


@pytest.mark.slow
def test_standard_errors_describe_the_scatter_of_fits_about_the_truth():
    truth = {"mu": 4.0, "K": 0.015, "alpha": 1.2, "c": 0.005, "p": 1.15}
    catalogs = [simulate_catalog(**truth, days=600, b_value=1.0, seed=s) for s in range(30)]
    fits = fit_sequences([Sequence.of(c, Window(0, 600), 1.0) for c in catalogs])
    z = np.array(
        [
            [(getattr(f.parameters, n) - truth[n]) / f.standard_errors[n] for n in NAMES]
            for f in fits
        ]
    )
    assert np.abs(z.mean(axis=0)).max() < 0.65
    assert (np.abs(z.std(axis=0) - 1) < 0.4).all()


def test_fixed_parameters_stay_and_have_no_error(task):
    free, held = ETAS().fit(task), ETAS(fixed={"p": 1.0, "mu": 3.0}).fit(task)
    assert (held.parameters.p, held.parameters.mu) == (1.0, 3.0)
    assert set(held.params()["standard_errors"]) == {"K", "alpha", "c"}
    assert held.result.fit.log_likelihood < free.result.fit.log_likelihood
    assert held.warnings() == []


def test_an_unfinished_fit_says_so(sequence):
    (fit,) = fit_sequences([sequence], max_evaluations=2)
    assert not fit.converged and "did not converge" in fit.warnings()[0]


def test_the_branching_ratio_matches_quadrature():
    law, triggering = GutenbergRichter(2.3, 0.95, 0.1), Omori(0.02, 2.3, 0.01, 0.9, 1.0)
    mass = quad(lambda m: np.exp(-2.3 * (m - 0.95)), 0.95, 7)[0]
    boost = quad(lambda m: np.exp(2.3 * (m - 1) - 2.3 * (m - 0.95)), 0.95, 7)[0] / mass
    area = quad(lambda t: (t + 0.01) ** -0.9, 0, 100, limit=200)[0]
    assert triggering.branching_ratio(law, 7.0, 100.0) == pytest.approx(0.02 * boost * area)


def test_published_forms_convert_both_ways():
    model = ETASParameters(0.5, 0.02, 1.5, 0.01, 1.2, 3.0)
    for other in (
        ETASParameters.from_normalised(0.5 / 24, model.k, 1.5, 0.24, 1.2, 3.0, unit="hours"),
        ETASParameters.from_peak(0.5, model.K_b, 1.5, 0.01, 1.2, 3.0),
        model.at_reference(6.0).at_reference(3.0),
    ):
        np.testing.assert_allclose(other.as_array(), model.as_array())


def test_simulated_mean_counts_solve_the_renewal_equation():
    rows = np.array([[2.0, 0.03, 1.0, 0.02, 1.1], [0.0, 0.05, 0.5, 0.1, 1.0]])
    history = Events(np.array([-0.5, -0.1]), np.array([6.0, 4.0]))
    plan = npp.SimulationPlan(Window(0, 2), 40_000, m_max=5.0)
    rng = np.random.default_rng(0)
    counts = process_of(np.tile(rows, (20_000, 1))).simulate(history, plan, rng).counts()
    for index, theta in enumerate(rows):
        edges = np.linspace(0, 2, 2001)
        means = process_of(theta).true_rates(history, edges)[1]
        reach = process_of(theta).triggering.branching_ratio(
            LAW, 5.0, np.append(0, edges[:-1] + 0.0005)
        )
        for i in range(2000):
            means[i] = (means[i] + means[:i] @ np.diff(reach)[i:0:-1]) / (1 - reach[1])
        mine = counts[index::2]
        assert abs(mine.mean() - means.sum()) < 3.5 * mine.std() / np.sqrt(len(mine))


def test_incompleteness_removes_just_the_events_under_the_curve():
    complete, gappy = (simulate_catalog(days=300, n_mainshocks=n) for n in (0, 3))
    mains = np.argsort(-complete.magnitudes)[:3]
    expected = [
        t
        for t, m in zip(complete.times, complete.magnitudes, strict=True)
        if all(
            t <= complete.times[i]
            or m >= complete.magnitudes[i] - 4.5 - 0.75 * np.log10(t - complete.times[i])
            for i in mains
        )
    ]
    assert len(gappy) < len(complete)
    np.testing.assert_array_equal(gappy.times, expected)


def test_a_runaway_synthetic_catalog_is_refused():
    with pytest.raises(npp.InputError, match="too productive"):
        simulate_catalog(K=1.0, max_events=10_000)


MIYAGI = [
    (2.5, 0.01, 18.68, (1.18032, 68.4162, 2.81960, 0.0490276, 1.051735), 1806.30880),
    (3.0, 0.05, 10, (0, 26.8571, 3.10423, 0.0127457, 1.053425), 464.69348),
    (2.0, 0.2, 18.68, (2.04927, 305.971, 2.45639, 0.975251, 1.401418), 2756.80768),
]


def miyagi(real, m_cut, start, end):
    catalog = npp.read_catalog(real / "catalogs/miyagi2003.csv")
    task = npp.CatalogTask.of(catalog, m_cut=m_cut, train_start=start, end=end, test=False)
    return task, ETAS(m_ref=6.2).fit(task)


@pytest.mark.parametrize(("m_cut", "start", "end", "theta", "expected"), MIYAGI[:2])
def test_miyagi_maxima_of_sapp(real, m_cut, start, end, theta, expected):
    task, model = miyagi(real, m_cut, start, end)
    scores = model.score(task, task.split.fitting)
    assert (scores.time_score + scores.survival_score).sum() == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(model.parameters.as_array(), theta, rtol=1e-4)
    assert model.params()["on_bound"] == (["mu"] if theta[0] == 0 else [])


def test_the_third_miyagi_fit_of_sapp_stopped_short_of_the_maximum(real):
    *window, theta, published = MIYAGI[2]
    task, model = miyagi(real, *window)
    sequence = model.sequence(task)
    assert Likelihood(sequence)(np.array(theta))[0] == pytest.approx(published, abs=1e-4)
    assert np.abs(pairwise.value_and_gradient(sequence, np.array(theta))[1]).max() > 0.5
    value, gradient = pairwise.value_and_gradient(sequence, model.parameters.as_array())
    assert value == pytest.approx(2756.87431, abs=1e-4) and np.abs(gradient).max() < 1e-2


def test_norcia_scores_of_stockman_et_al(real):
    catalog = npp.read_catalog(real / "catalogs/norcia_tan_reconstructed.csv")
    published = (0.010607155700903441, 0.8217026464873222, 1.5850387989578272)
    parameters = ETASParameters.from_normalised(
        *published, 0.0008078560640129135, 1.035020582569685, 3.0, unit="hours"
    )
    task = npp.CatalogTask.of(catalog, m_cut=3)
    model = ETAS(fixed=dict(zip(NAMES, parameters.as_array().tolist(), strict=True))).fit(task)
    window = Window(np.nextafter(catalog.times[20], np.inf), task.split.end)
    per_hour = model.score(task, window).time_score - np.log(24)
    assert len(per_hour) == 859
    assert per_hour.mean() == pytest.approx(0.445914, abs=1e-5)
    np.testing.assert_allclose(per_hour[:3], [-2.770911, -3.582249, -2.708254], atol=1e-5)


@pytest.mark.parametrize(
    ("file", "m_cut", "m_target", "years", "sizes", "expected"),
    [
        ("qtm_san_jacinto", 1, 2, (2009, 2014, 2016, 2018), (4311, 428), (1.1315, -1.009)),
        ("scedc", 2, 3, (1985, 2005, 2014, 2020), (12545, 1894), (2.4905, 1.906)),
        ("white", 0.6, 2, (2009, 2014, 2017, 2021), (49313, 3112), (2.6458, 0.283)),
    ],
)
@pytest.mark.slow
def test_californian_test_scores(real, file, m_cut, m_target, years, sizes, expected):
    catalog = npp.read_catalog(real / f"catalogs/{file}.csv")
    points = dict(zip(("train_start", "val_start", "test_start", "end"), years, strict=True))
    task = npp.CatalogTask.of(catalog, m_cut=m_cut, use_val=False, **points)
    larger = replace(task, thresholds=replace(task.thresholds, m_target=m_target))
    for problem, size, score in zip((task, larger), sizes, expected, strict=True):
        run = npp.compare(problem, {"etas": ETAS(events="targets")})
        assert run.summary["n_test"] == size
        assert run.table.time_ll["etas"] == pytest.approx(score, abs=1e-3)
