"""The bent Gutenberg-Richter law is fitted, scored and simulated as one law."""

import numpy as np
import pytest
from scipy import integrate

import npp
from baselines import ETAS, DrivenETAS
from npp.data.bent_magnitudes import BentGutenbergRichter, bent_where_needed
from npp.data.magnitudes import LOG_10, GutenbergRichter, round_to_step
from npp.process.triggering import Omori

LAW = BentGutenbergRichter(2.0, -0.05, 0.1, np.array([-0.05, 0.95]), LOG_10 * np.array([0.6, 2]))


def bent_sample(n, step, seed=0):
    """The b-value is 0.6 for the first unit of magnitude, and then 2."""
    rng = np.random.default_rng(seed)
    body, tail = rng.exponential(1 / (0.6 * LOG_10), n), rng.exponential(1 / (2 * LOG_10), n)
    return round_to_step(np.where(body < 1, body, 1 + tail) - step / 2, step)


def fitted(magnitudes, step):
    return bent_where_needed(GutenbergRichter.fit(magnitudes, 0, step), magnitudes)


@pytest.mark.parametrize("step", [0, 0.01, 0.1])
def test_it_finds_a_bend(step):
    law = fitted(bent_sample(50_000, step), step)
    for size, true in ((0.5, -0.3), (1, -0.6), (2, -2.6)):
        assert np.log10(law.share_above(size - step / 2)) == pytest.approx(true, abs=0.06)
    np.testing.assert_allclose(law.betas[:3] / LOG_10, [0.6, 2, 2], rtol=0.07)
    assert law.b_value < law.tail_b_value < 2  # the few events of the last piece yield to the prior


@pytest.mark.parametrize("step", [0, 0.1, 0.5])
@pytest.mark.parametrize("n", [5, 200, 5000])
def test_a_straight_law_stays_straight(step, n):
    straight, rng = GutenbergRichter(LOG_10, -step / 2, step), np.random.default_rng(0)
    samples = (np.append(straight.sample(n, 9, rng), 1.0) for _ in range(200))
    assert sum(isinstance(fitted(each, step), BentGutenbergRichter) for each in samples) <= 2


@pytest.mark.parametrize("m_max", [0.55, 1.45])
def test_its_draws_are_those_of_a_plain_sampler_that_rejects_the_large_ones(m_max):
    drawn, plain = LAW.sample(200_000, m_max, np.random.default_rng(0)), bent_sample(400_000, 0.1)
    bins = np.arange(-0.05, m_max + 0.01, 0.1)
    ours, theirs = (np.histogram(each, bins, density=True)[0] for each in (drawn, plain))
    np.testing.assert_allclose(ours, theirs, rtol=0.05)
    assert drawn.max() < m_max


@pytest.mark.parametrize("m_max", [0.55, 3.0])
def test_its_branching_ratio_is_that_of_quadrature(m_max):
    omori = Omori(0.02, 1.7, 0.01, 2.0, 1.0)

    def density(m):
        return LAW.betas[int(m > 0.95)] * LAW.share_above(m)

    mean, _ = integrate.quad(lambda m: omori.productivity(m) * density(m), -0.05, m_max)
    expected = mean / (1 - LAW.share_above(m_max)) * (1 / 0.01 - 1 / 5.01)
    assert omori.branching_ratio(LAW, m_max, 5.0) == pytest.approx(expected, rel=1e-6)


def test_etas_driven_scores_simulates_and_stores_its_bends(tmp_path):
    times = np.sort(np.random.default_rng(1).uniform(0, 100, 4000))
    task = npp.CatalogTask.of(npp.Catalog(times, bent_sample(4000, 0.1)), m_cut=0, m_target=0.5)
    DrivenETAS().fit(task).save(tmp_path / "model.npz")
    model = DrivenETAS.load(tmp_path / "model.npz")
    assert model.params()["tail_b_value"] > 1.5 > model.params()["b_value"]
    ours, theirs = (each.score(task).magnitude_score.mean() for each in (model, ETAS().fit(task)))
    assert ours > theirs + 0.1

    found = model.simulate(task, npp.SimulationPlan(npp.Window(80, 90), 300))
    targets, edges = found.magnitudes[found.magnitudes > 0.45], np.array([[0.45, 0.95, 1.45]])
    shares = np.exp(-model.magnitude_hazard(task, np.array([80.0]), edges)[0])
    np.testing.assert_allclose((targets > edges.T).mean(axis=1), shares, rtol=0.05)
    assert model.target_share(task) == pytest.approx(len(targets) / len(found.times), rel=0.02)
    assert model.target_share(task) == pytest.approx(10**-0.3, rel=0.03)
    assert "tail_b_value" not in DrivenETAS(b_value=1.0).fit(task).params()
