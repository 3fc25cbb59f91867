import numpy as np
import pytest
from scipy import special, stats

import npp
from baselines import ETAS, BayesianETAS, Sequence, simulate_catalog
from baselines.etas.bayes.density import NAMES, PRIOR_SETS, LogPosterior
from baselines.etas.bayes.linearised import Bins, Linearised
from baselines.etas.likelihood import Likelihood
from baselines.etas.parameters import ETASParameters
from npp.core.scoring import outcome_scores
from npp.data.split import Window


@pytest.fixture(scope="module", params=PRIOR_SETS)
def density(request, catalog):
    return LogPosterior(Sequence.of(catalog, Window(2, 150), 1.0), PRIOR_SETS[request.param])


def slopes(function, z):
    return np.array([(function(z + step) - function(z - step)) / 2e-5 for step in np.eye(5) * 1e-5])


def test_the_gradient_in_the_transformed_space(density):
    z = density.starts()[0]
    np.testing.assert_allclose(density(z)[1], slopes(lambda x: density(x)[0], z), rtol=1e-4)


def test_the_bins_divide_the_expected_count_and_linearise_its_logarithm(density):
    linear, z = Linearised(density, Bins(0.1, 2, 3)), density.starts()[0]
    counts, found = linear.terms(z)
    mu, K, *shape = density.theta(z)[0]
    assert counts.sum() == pytest.approx(mu * 148 + K * density.sequence.triggered(*shape)[0])
    np.testing.assert_allclose(found.T, slopes(lambda x: np.log(linear.terms(x)[0]), z), atol=1e-4)
    np.testing.assert_allclose(Bins(0.1, 2, 3).edges, [0, 0.1, 0.3, 0.9, 2.7, np.inf])


def test_the_iteration_ends_near_the_exact_mode(density):
    z, _, iterations = Linearised(density, Bins(0.1, 2, 3)).iterate()
    mode, covariance = density.laplace()
    assert iterations is not None
    assert np.abs((z - mode) / np.sqrt(np.diag(covariance))).max() < 0.3


def test_the_test_score_is_the_log_of_the_mean_likelihood(catalog):
    task = npp.CatalogTask.of(catalog)
    model = BayesianETAS(draws=100).fit(task)
    likelihood = Likelihood(Sequence.of(catalog, task.split.test, 1.0))
    values = [likelihood(row)[0] for row in model.posterior.matrix("mu", "K", "alpha", "c", "p")]
    expected = special.logsumexp(values) - np.log(len(values))
    assert outcome_scores(model.score(task), "time").sum() == pytest.approx(expected, abs=1e-4)


def test_a_custom_prior_from_scipy_pulls_the_posterior(task):
    prior = {"distribution": "truncnorm", "a": -3, "b": 3, "loc": 1.5, "scale": 0.001}
    model = BayesianETAS(custom_priors={"p": prior}, draws=400).fit(task)
    assert model.params()["p"] == pytest.approx(1.5, abs=0.002)
    fixed = ETAS(fixed={"p": 1.5}).fit(task).params()
    assert abs(model.params()["alpha"] - fixed["alpha"]) < fixed["standard_errors"]["alpha"]
    assert model.posterior.to_arviz().posterior["p"].shape == (1, 400)


def test_a_poor_approximation_is_flagged(catalog):
    few = npp.CatalogTask.of(catalog.subset(slice(60)), test=False)
    model = BayesianETAS(method="linearised", priors="serafini_32").fit(few)
    assert "k-hat" in model.warnings()[-1] and not model.params()["reweighted"]


AMATRICE = {
    "serafini_32": [
        [0.006, 0.075, 0.191], [1.20, 1.98, 3.27], [2.174, 2.335, 2.489],
        [0.0116, 0.0177, 0.0266], [1.135, 1.184, 1.245],
    ],
    "serafini_33": [
        [0.004, 0.064, 0.176], [1.31, 2.13, 3.50], [2.166, 2.323, 2.475],
        [0.0105, 0.0162, 0.0243], [1.128, 1.175, 1.233],
    ],
}  # fmt: skip


@pytest.mark.parametrize("priors", AMATRICE)
@pytest.mark.parametrize("method", ["mcmc", "laplace", "linearised"])
@pytest.mark.slow
def test_the_amatrice_posterior(real, priors, method):
    catalog = npp.read_catalog(real / "catalogs/amatrice_iside.csv")
    window = {"train_start": "2016-08-24T01:36:00", "end": "2017-08-16T01:36:00"}
    task = npp.CatalogTask.of(catalog, m_cut=2.99, test=False, **window)
    model = BayesianETAS(method=method, priors=priors, draws=8000).fit(task)
    expected = np.array(AMATRICE[priors])
    found = np.array([model.params()["quantiles"][name] for name in NAMES])
    errors = np.abs(found - expected) / ((expected[:, 2:] - expected[:, :1]) / 3.92)
    if method == "mcmc":
        assert errors[:, 1].max() < 0.1 and errors.max() < 0.25
        assert model.warnings() == []
    else:
        assert errors[1:, 1].max() < 0.4


@pytest.mark.slow
def test_simulation_based_calibration():
    """The rank of the true value among posterior draws is uniform (Talts et al. 2018)."""
    centres = {
        "mu": (0.5, 0.3),
        "K_b": (0.5, 0.3),
        "alpha": (-0.2, 0.2),
        "c": (-3.5, 0.4),
        "p": (0.25, 0.08),
    }
    priors = {
        n: {"distribution": "lognormal", "mean": m, "sd": sd} for n, (m, sd) in centres.items()
    }
    model = BayesianETAS(method="mcmc", custom_priors=priors, draws=200, chains=2, tune=100)
    rng, ranks = np.random.default_rng(0), []
    for seed in range(150):
        truth = [rng.lognormal(*centres[name]) for name in NAMES]
        options = vars(ETASParameters.from_peak(*truth, m_ref=1.0)) | {"days": 60, "b_value": 1.0}
        options["m_min"] = options.pop("m_ref")
        catalog = simulate_catalog(**options, m_max=4.0, seed=seed)
        task = npp.CatalogTask.of(catalog, m_cut=1, train_start=0, end=60, test=False)
        draws = model.fit(task, seed=seed).posterior.matrix(*NAMES)[::5]
        ranks.append(((draws < truth).sum(axis=0) + rng.random(5)) / (len(draws) + 1))
    for column in np.transpose(ranks):
        assert stats.kstest(column, "uniform").pvalue > 0.002
        assert abs(column.var() - 1 / 12) < 0.02


@pytest.mark.slow
def test_the_paper_s_experiment(cli, real):
    words = f"data.path={real}/catalogs/amatrice_iside.csv", "study.exact=laplace", "output_dir=out"
    assert cli("run", "experiment=amatrice", *words, "study.n_catalogs=1000")[0] == 0
    found = {item.title: item for item in npp.load_run("out").findings}
    assert found["Time by the number of events"].columns["events"][0] == pytest.approx(900, abs=30)
    alphas = np.array(found["Sensitivity to the bins"].columns["alpha"], float)
    assert len(alphas) == 36 and np.abs(alphas - 2.335).max() < 0.03
