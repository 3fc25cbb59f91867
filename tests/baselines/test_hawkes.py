from dataclasses import replace

import hawkesbook
import numpy as np
import pytest
from scipy import optimize, stats

import npp
from baselines import MultivariateHawkes, simulate_sequences
from baselines.hawkes.batched import BatchedLikelihood
from baselines.hawkes.likelihood import Likelihood, Observed
from npp.core.scoring import outcome_scores
from npp.numerics.devices import Device
from tests.sequences import pairwise_log_likelihood

MU = np.array([0.3, 0.2, 0.1])
ALPHA = np.array([[0.3, 0.1, 0.4], [0.4, 0.2, 0.1], [0.1, 0.3, 0.2]])
BETA = np.array([[1.0, 2.0, 3.0], [5.0, 2.0, 1.0], [1.0, 8.0, 2.0]])
TRUTH = {"mu": MU.tolist(), "alpha": ALPHA.tolist(), "beta": BETA.tolist()}


@pytest.fixture(scope="module")
def sequences():
    """Of uneven lengths, and with an empty one."""
    return simulate_sequences(**TRUTH, n_sequences=12).until(np.linspace(0, 30, 12))


@pytest.mark.parametrize("convention", ["window", "easytpp"])
def test_the_fit_s_likelihood_and_the_scores_are_the_pairwise_sum(sequences, convention):
    task = npp.SequenceTask.of(sequences, convention=convention)
    expected = pairwise_log_likelihood(task.sequences, MU, ALPHA, BETA)
    found = Likelihood(Observed.of(task.sequences))(MU, ALPHA, BETA)
    scores = MultivariateHawkes(**TRUTH).fit(task).score(task, npp.Window(0, 12))
    assert [found.value, outcome_scores(scores, "joint").sum()] == pytest.approx(
        [expected] * 2, 1e-12
    )


@pytest.mark.parametrize("memory_gb", [2, 1e-5])
def test_the_gradient_is_that_of_autograd_in_any_batches(sequences, memory_gb):
    data = Observed.of(sequences)
    starts = data.ends / 3  # so that some events are history only
    data = data._replace(starts=starts, is_scored=data.times >= starts[sequences.owners])
    batched = BatchedLikelihood(data, 3, Device("cpu", memory_gb))
    for ours, theirs in zip(
        Likelihood(data)(MU, ALPHA, BETA), batched(MU, ALPHA, BETA), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    assert (len(batched.batches) > 8) == (memory_gb < 1)


@pytest.mark.slow
def test_the_likelihood_and_its_maximum_are_those_of_hawkesbook():
    """Its β is one for each type that is excited, and its matrix holds α·β, transposed."""
    one = simulate_sequences(mu=MU.tolist(), alpha=ALPHA, n_sequences=1, duration=600.0)

    def peer(mu, alpha, beta):
        theta = mu, np.ascontiguousarray((alpha * beta[:, None]).T), beta
        return hawkesbook.mutual_exp_log_likelihood(one.times, one.types, 600.0, theta)

    by_type = BETA[:, 1].copy()
    ours = Likelihood(Observed.of(one))(MU, ALPHA, by_type[:, None]).value
    assert ours == pytest.approx(peer(MU, ALPHA, by_type), rel=1e-12)

    def loss(x):
        return -peer(x[:3], x[3:12].reshape(3, 3), x[12:])

    start = np.concatenate([MU, ALPHA.ravel(), [3, 3, 3]])
    best = optimize.minimize(loss, start, bounds=[(1e-6, None)] * 15, options={"ftol": 1e-14})
    thrice = replace(one.subset([0, 0, 0]), splits=np.arange(3))
    fit = MultivariateHawkes(decays="type").fit(npp.SequenceTask.of(thrice, use_val=False)).result
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    np.testing.assert_allclose(fit.process.alpha.ravel(), best.x[3:12], atol=2e-3)


def errors_in_standard_units(params):
    return np.concatenate(
        [
            ((np.array(params[name]) - values) / np.array(params["standard_errors"][name], float))
            for name, values in TRUTH.items()
        ],
        axis=None,
    )


def test_it_recovers_its_parameters():
    params = MultivariateHawkes().fit(simulate_sequences(**TRUTH, n_sequences=600)).params()
    assert params["decays"] == "pair" and np.abs(errors_in_standard_units(params)).max() < 3.5
    np.testing.assert_allclose(params["alpha"], ALPHA, atol=0.04)


@pytest.mark.slow
def test_its_standard_errors_are_calibrated():
    fits = (
        MultivariateHawkes(decays="pair").fit(
            simulate_sequences(**TRUTH, n_sequences=800, seed=seed)
        )
        for seed in range(15)
    )
    errors = np.concatenate([errors_in_standard_units(fit.params()) for fit in fits])
    assert abs(errors.mean()) < 0.2 and errors.std() == pytest.approx(1, abs=0.15)


def test_one_decay_rate_is_kept_where_one_is_enough_and_what_is_fixed_stays():
    data = simulate_sequences(n_sequences=200)
    free, fixed = (
        MultivariateHawkes(**o).fit(data).params() for o in ({}, {"mu": 0.25, "beta": 2})
    )
    assert free["decays"] == "shared" and free["beta"][0][0] == pytest.approx(3, rel=0.1)
    np.testing.assert_allclose([*fixed["mu"], *fixed["beta"][1]], [0.25] * 3 + [2] * 3)
    with pytest.raises(npp.InputError, match=r"alpha must be a number or have shape \[3, 3\]"):
        MultivariateHawkes(alpha=[0.1, 0.2]).fit(data)


def test_the_true_model_s_residuals_pass_even_in_short_windows():
    task = npp.SequenceTask.of(simulate_sequences(**TRUTH, n_sequences=5000, duration=3.0))
    scores = MultivariateHawkes(**TRUTH).fit(task).score(task)
    assert stats.kstest(scores.residual, "expon").pvalue > 0.01
    assert "empty_score" in scores


@pytest.mark.slow
def test_no_network_beats_the_true_model_and_the_best_come_close():
    task = npp.SequenceTask.of(simulate_sequences(**TRUTH, n_sequences=500))
    networks = [npp.IntensityFree, npp.NeuralHawkes, npp.TransformerHawkes, npp.RMTPP, npp.Recast]
    models = {"truth": MultivariateHawkes(**TRUTH)} | {kind.__name__: kind() for kind in networks}
    gains = npp.compare(task, models, runtime=npp.Runtime(max_epochs=10)).gains
    joint = gains[gains.part == "joint"]
    assert len(joint) == 5 and (joint.gain < 0).all() and joint.gain.max() > -0.03
