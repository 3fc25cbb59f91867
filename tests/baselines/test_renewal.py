from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad

import npp
from baselines import ParticleFilter, Renewal, noisy_record
from baselines.renewal.grid import GridFilter
from baselines.renewal.intervals import LAWS, Lognormal
from baselines.renewal.particles import FILTERS, run_filter

TRUTH = Lognormal.of(-0.245, 0.7)
MIXED = {"times": [0, 1.2, 1.1, 2.6, 3.3], "errors": [0.3, 0.5, 0.4, 0, 0.2], "present": 4.5}


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize("name", LAWS)
def test_each_law_has_its_mean_and_aperiodicity_and_consistent_tails(name):
    law = LAWS[name](2.0, 0.6)

    def integral(power, low=0.0, high=200.0):
        return quad(lambda t: t**power * np.exp(law.log_pdf(np.array(t))), low, high, limit=200)[0]

    spread = 2.0 if name == "exponential" else 1.2
    assert [integral(0), integral(1), integral(2)] == pytest.approx([1, 2, 4 + spread**2], rel=1e-6)
    edges = np.array([-1, 0.3, 1.9, 2.5, 9.0])
    np.testing.assert_allclose(
        law.cell_masses(edges).cumsum(), [integral(0, 0, t) for t in edges[1:]], rtol=1e-6
    )
    np.testing.assert_allclose(np.exp(law.log_sf(edges)) + np.exp(law.log_cdf(edges)), 1)
    for low, high in ((-1, 0.5), (1, 3), (6, 7)):
        (draw,), (log_mass,) = law.truncated(np.array([low]), np.array([high]), np.array([0.3]))
        assert np.exp(log_mass) == pytest.approx(integral(0, max(low, 0), high), rel=1e-6)
        assert integral(0, max(low, 0), draw) == pytest.approx(0.3 * np.exp(log_mass), rel=1e-3)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("low", [1e-3, 3000.0])
def test_far_tails_keep_a_finite_and_right_mass(name, low):
    law, high = LAWS[name](1.0, 0.1), low * (1 + 1e-7)
    if name == "weibull" and low > 1:
        low, high = 2.0, 2.0 + 1e-7  # beyond this its log-density itself is of the order of 1e40
    (draw,), (log_mass,) = law.truncated(np.array([low]), np.array([high]), np.array([0.5]))
    assert low * (1 - 1e-12) <= draw <= high * (1 + 1e-12)
    assert log_mass == pytest.approx(
        law.log_pdf(np.array((low + high) / 2)) + np.log(high - low), abs=0.02
    )


def by_simulation(record, n=2_000_000):
    """The marginal likelihood and smoothed means, by drawing the errors of all events at once."""
    draw = rng().normal if record.error_law == "gaussian" else lambda size: rng().random(size) - 0.5
    x = record.times + record.errors * draw(size=(n, len(record)))
    law = stats.lognorm(0.7, scale=np.exp(-0.245))
    weights = law.pdf(np.diff(x)).prod(axis=1) * law.sf(record.present - x[:, -1])
    return np.log(weights.mean()), weights @ x / weights.sum()


@pytest.mark.parametrize("error_law", ["uniform", "gaussian"])
def test_all_filters_match_brute_force(error_law):
    record = npp.Record(**MIXED, error_law=error_law)
    expected, means = by_simulation(record)
    grid = GridFilter.run(TRUTH, record, 128)
    assert grid.scores.sum() == pytest.approx(expected, abs=0.01)
    np.testing.assert_allclose((grid.smoothed() * grid.nodes).sum(axis=1), means, atol=0.004)
    for method in FILTERS:
        found = run_filter(TRUTH, [record], method, 400_000, rng())
        assert found.scores.sum() == pytest.approx(expected, abs=0.1 if method == "ssis" else 0.02)
        np.testing.assert_allclose(
            found.means[0], (grid.weights * grid.nodes).sum(axis=1), atol=0.02
        )


def test_filters_run_side_by_side_as_they_do_alone():
    (long,), short = noisy_record(n_events=30).by_name.values(), npp.Record(**MIXED)
    together = run_filter(TRUTH, [short, long], "osir", 500, rng()).scores.sum(axis=1)
    alone = [
        run_filter(TRUTH, [record], "osir", 500, rng()).scores.sum() for record in (short, long)
    ]
    np.testing.assert_allclose(together, alone)
    laws = Lognormal([[1.0], [1.5]], [[0.5], [0.9]])
    both = run_filter(laws, [long], "osir", 500, rng()).scores
    np.testing.assert_allclose(
        both[1], run_filter(Lognormal(1.5, 0.9), [long], "osir", 500, rng()).scores[0]
    )


def test_without_errors_the_filter_is_the_benchmark():
    (record,) = noisy_record(error_width=0).by_name.values()
    exact = TRUTH.log_pdf(np.diff(record.times)).sum()
    gaps = [
        abs(
            run_filter(TRUTH, [replace(record, errors=width)], "osir", 2000, rng()).scores.sum()
            - exact
        )
        for width in (0.1, 0.01, 0.001, 0)
    ]
    assert gaps == sorted(gaps, reverse=True) and gaps[2] < 0.002 and gaps[3] < 1e-9


def test_a_collapse_is_reported_at_its_event():
    run = npp.compare(
        npp.RecordTask.of(noisy_record()), {"ssis": ParticleFilter(filter="ssis", n_particles=300)}
    )
    assert "ssis filter collapsed at event" in run.failures["ssis"]
    assert run_filter(
        TRUTH, [npp.Record([0, 1, 2, 0.5, 3], 0.2)], "osir", 100, rng()
    ).collapsed_at == [3]


@pytest.mark.slow
def test_the_benchmark_counts_impossible_events_and_fits_the_rest():
    times = np.append(0, rng().lognormal(0, 0.5, 40).cumsum())
    times[[10, 38]] = times[[9, 37]] - 0.01
    task = npp.RecordTask.of(npp.Records({"a": npp.Record(times, 2.0)}))
    run = npp.compare(task, {"renewal": Renewal(), "filter": ParticleFilter(n_particles=500)})
    facts, logs = run.summary["models"]["renewal"], np.log(np.delete(np.diff(times[:33]), 9))
    assert (
        facts["n_impossible"] == 1
        and facts["time_ll"] is None
        and not run.scores.isna().any(axis=None)
    )
    assert run.gain("filter", "renewal").n_excluded == 1
    assert [facts["params"]["mu"], facts["params"]["sigma"]] == pytest.approx(
        [logs.mean(), logs.std()], abs=2e-3
    )


@pytest.mark.slow
def test_particles_and_the_grid_find_the_same_maximum():
    task = npp.RecordTask.of(noisy_record(n_events=25), test=False)
    grid, particles = (
        ParticleFilter(fit_with=way, n_particles=1000).fit(task).params()
        for way in ("grid", "particles")
    )
    assert [particles["mu"], particles["sigma"]] == pytest.approx(
        [grid["mu"], grid["sigma"]], abs=0.03
    )


def test_the_next_event_of_an_exponential_record_has_a_closed_form():
    frame = pd.DataFrame({"year_ce": [-12000, -9000, -7500, -2000, -300, 1700], "sigma": 0})
    task = npp.RecordTask.of(npp.read_records(frame, present=2000), test=False)
    (row,) = (
        Renewal(intervals="exponential", horizon=500).fit(task).recurrence_table(task).itertuples()
    )
    # Flat in the log mean, the rate's posterior is Gamma(5, 14000).
    assert row.mean == pytest.approx(14_000 / 5, rel=2e-3)
    assert row.probability == pytest.approx(1 - (14_000 / 14_500) ** 5, rel=0.01)
    drops = (
        5 * np.log(np.array([row.mean_low, row.mean_high]) / 2800)
        + 14_000 / np.array([row.mean_low, row.mean_high])
        - 5
    )
    np.testing.assert_allclose(drops, 1.92, atol=0.03)


@pytest.mark.parametrize("kind", [Renewal, ParticleFilter])
def test_a_short_record_is_scored_from_its_past_alone(kind, tmp_path):
    times, scores = np.array([0, 1.1, 2.0, 3.3, 4.1, 5.6, 6.2]), []
    for tail in (0, 3):
        task = npp.RecordTask.of(npp.Records({"a": npp.Record(times + tail * (times > 5), 0.4)}))
        kind().fit(task).save(tmp_path / "model.npz")
        scores.append(npp.Model.load(tmp_path / "model.npz").score(task))
    assert list(scores[0].event) == [4, 5, 6, 7]
    np.testing.assert_allclose(scores[0].time_score[:2], scores[1].time_score[:2])
    assert scores[0].time_score[2] > scores[1].time_score[2]


def test_records_keep_their_order_and_ask_what_an_error_means():
    frame = pd.DataFrame(
        {"site": list("aaaabbb"), "age_bp": [900, 500, 520, 100, 10, 50, 90], "error": 30}
    )
    with pytest.raises(npp.InputError, match="error_law"):
        npp.read_records(frame)
    records = npp.read_records(frame, error_law="gaussian")
    assert [list(records.axis.values(r.times)) for r in records.by_name.values()] == [
        [1050, 1450, 1430, 1850],
        [1860, 1900, 1940],
    ]


@pytest.mark.slow
def test_the_reference_record(real):
    records = noisy_record(path=real / "renewal/noisy_renewal_100.csv")
    (record,) = records.by_name.values()
    assert GridFilter.run(TRUTH, record, 256).scores.sum() == pytest.approx(-90.1226, abs=1e-3)
    totals = [
        run_filter(TRUTH, [record], "osir", 10_000, rng(seed)).scores.sum() for seed in range(20)
    ]
    assert np.mean(totals) == pytest.approx(-90.1226, abs=0.05)
    params = ParticleFilter().fit(npp.RecordTask.of(records, test=False)).params()
    assert [params["mu"], params["sigma"]] == pytest.approx([-0.313, 0.723], abs=0.005)


@pytest.mark.slow
def test_the_findings_of_the_paper(cli):
    assert cli("run", "experiment=noisy_renewal", "output_dir=out")[0] == 0
    shown = {item.title: item for item in npp.load_run("out").findings}
    ssis, osis, osir, _ = shown["The three filters"].columns["last effective size"]
    assert ssis == 0 and osis < 500 and osir > 2000
    filtered, benchmark = (
        float(text.split()[0]) for text in shown["Bias of the parameters"].columns["bias of σ"]
    )
    assert abs(filtered) < abs(benchmark) / 3


@pytest.mark.slow
def test_the_paleoseismic_records(cli, real):
    code, out, _ = cli("run", "data=records", f"data.path={real}/renewal/paleoseismic_records.csv")
    assert code == 0 and out.count("% within 30 years") == 2 and out.count("Cascadia") == 2


@pytest.mark.parametrize(
    ("name", "values", "years"),
    [
        ("calBP", ["12,300", "5,400", "700"], [-10350, -3450, 1250]),
        ("Age (ka BP)", [9.1, 5.2, 1.3], [-7150, -3250, 650]),
        ("Year (BC)", [1900, 1400, 700], [-1900, -1400, -700]),
        ("Date (CE)", [1100, 1400, 1700], [1100, 1400, 1700]),
    ],
)
def test_the_ways_to_write_a_year(name, values, years):
    frame = pd.DataFrame(
        {"site": ["A", "", ""], "name": list("xyz"), name: values, "sigma (2σ)": 4}
    )
    records = npp.read_records(frame)
    np.testing.assert_allclose(records.axis.values(records.by_name["A"].times), years)
    assert records.axis.values(records.by_name["A"].errors)[0] == (2000 if "ka" in name else 2)
