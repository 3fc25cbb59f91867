"""Fits whose branching ratio is limited."""

import numpy as np
import pytest
from scipy import optimize

import npp
from baselines import ETAS, BayesianETAS, IncompleteETAS
from baselines.etas.bayes.density import PRIOR_SETS, LogPosterior
from baselines.etas.likelihood import Likelihood
from npp.data.split import Window
from npp.process.triggering import Omori

LIMIT = {"max_branching": 0.15, "branching_days": 30.0, "branching_m_max": 7.0}


@pytest.mark.parametrize("kind", [ETAS, IncompleteETAS, BayesianETAS])
@pytest.mark.slow
def test_no_simulated_catalog_passes_the_limit(task, kind):
    plan = npp.SimulationPlan(Window(task.split.end, task.split.end + 30), 200, m_max=7.0)
    free, held = (
        model.fit(task).simulate(task, plan).branching_ratios for model in (kind(), kind(**LIMIT))
    )
    assert np.median(free) > 0.2 and held.max() == pytest.approx(0.15)


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_the_limited_fit_is_the_constrained_maximum(task, backend):
    model = ETAS(**LIMIT, backend=backend).fit(task)
    likelihood = Likelihood(model.sequence(task))

    def room(logs):
        return 0.15 - Omori(*np.exp(logs[1:]), 1.0).branching_ratio(model.law, 7.0, 30.0)

    found = optimize.minimize(
        lambda logs: -likelihood(np.exp(logs))[0] / 100,
        np.log([4, 0.003, 1.4, 0.002, 1.1]),
        constraints={"type": "ineq", "fun": room},
        tol=1e-10,
    )
    assert model.result.fit.log_likelihood == pytest.approx(-100 * found.fun, abs=1e-3)
    assert model.params()["converged"] and "branching_ratio" in model.warnings()[0]


def test_a_limit_that_is_not_reached_changes_nothing(task):
    assert ETAS(max_branching=5.0).fit(task).parameters == ETAS().fit(task).parameters


def test_the_limited_posterior_has_its_exact_gradient(task):
    model = ETAS(**LIMIT).fit(task)
    density = LogPosterior(model.sequence(task), PRIOR_SETS["broad"], model.branching_limit(task))
    z = np.array([0.7, 1.5, 0.1, -0.3, 0.1])
    assert density.values(z)[1] < density.priors[1].from_normal(z[1])[0]
    expected = optimize.approx_fprime(z, lambda z: density(z)[0], 1e-6)
    np.testing.assert_allclose(density(z)[1], expected, rtol=1e-3, atol=1e-3)


def test_a_fixed_productivity_cannot_be_limited():
    with pytest.raises(npp.InputError, match="not both"):
        ETAS(fixed={"K": 0.01}, max_branching=0.9)
