from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import ETAS, Poisson, SequenceETAS
from npp.forecasting.magnitude_check import find_mismatch

SMALL = {"n_catalogs": 100, "max_events": 500}


def with_a_stray_zero(n=400):
    rng = np.random.default_rng(0)
    sizes = np.append(0, 1.95 + rng.exponential(0.434, n - 1)).round(1)
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.sort(rng.uniform(0, n, n)), "D")
    return pd.DataFrame({"time": times, "magnitude": rng.permutation(sizes), "ML": 1.0})


def test_the_true_law_is_seldom_flagged():
    rng, sizes = np.random.default_rng(0), [2.0, 3.0, 4.0, 5.0, 6.0]
    n_warned = 0
    for n_real, n_simulated in 10 ** rng.integers(1, 5, (500, 2)):
        real, simulated = (2 + rng.exponential(0.434, n) for n in (n_real, n_simulated))
        n_warned += bool(
            find_mismatch(sizes, np.array([(simulated >= m).sum() for m in sizes]), real)
        )
    assert n_warned <= 8


@pytest.mark.parametrize(("b_value", "verdict"), [(0.5, "too high"), (2.0, "too low"), (1.0, None)])
def test_a_wrong_b_value_is_flagged_in_its_direction(b_value, verdict):
    task = npp.CatalogTask.of(npp.read_catalog(with_a_stray_zero()), m_cut=2, test=False)
    models = {"fixed": ETAS(b_value=b_value).fit(task), "poisson": Poisson().fit(task)}
    issued = npp.forecast(task, models, npp.ForecastOptions(horizon=7, n_catalogs=2000))
    found = {name: mismatch.verdict for name, mismatch in issued.magnitude_mismatches.items()}
    assert found == ({"fixed": f"probably {verdict}"} if verdict else {})


def test_defaults_are_sane_and_a_forced_threshold_is_warned_of_beside_the_number(cli):
    with_a_stray_zero().to_csv("a.csv", index=False)
    words = ("forecast", "models=[poisson]", "forecast.horizon=7", "forecast.magnitudes=[6]")
    code, out, err = cli(*words, "data.path=a.csv", "output_dir=chosen")
    assert code == 0 and "Warning" not in out and "data.m_cut=2" in err
    assert pd.read_csv("chosen/forecast.csv").p_M6[0] < 0.003
    out = cli(*words, "data.path=a.csv", "data.m_cut=0", "output_dir=forced")[1]
    assert "Warning: poisson: The chances of large events are probably too high: by" in out
    assert "for M6+. The chances of large earthquakes are probably too high." in out
    assert "too high" in pd.read_csv("forced/forecast.csv").magnitude_warning[0]


@pytest.mark.parametrize("newer", [(), ("data.path=b.csv",)])
def test_warnings_about_the_data_reach_the_page_of_a_stored_run(cli, newer):
    with_a_stray_zero().to_csv("a.csv", index=False)
    with_a_stray_zero().drop(columns="ML").to_csv("b.csv", index=False)
    cli("fit", "data.path=a.csv", "models=[poisson]", "output_dir=run")
    assert cli("forecast", "run=run", *newer, "forecast.n_catalogs=100", "output_dir=out")[0] == 0
    page = Path("out/forecast.html").read_text()
    assert page.count("misses many small events") == 1 and "Magnitudes are from column" in page


def test_an_advisory_from_an_incomplete_catalog_is_flagged():
    frame = with_a_stray_zero(150)
    frame.loc[145, "magnitude"] = 5.0
    forced, chosen = (
        npp.advise(npp.read_catalog(frame), SequenceETAS(m_mainshock=5), m_cut=m_cut, **SMALL)
        for m_cut in (0.0, None)
    )
    assert forced.magnitude_mismatch.magnitude == 3 and chosen.magnitude_mismatch is None
