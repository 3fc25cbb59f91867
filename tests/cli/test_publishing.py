"""The files that the commands write beside their pages."""

import json
from pathlib import Path

import pandas as pd
import pytest

MAINSHOCK = "time,magnitude,latitude,longitude\n2021-03-04T10:00:00,6.4,-30,179.95\n"


def test_the_options_of_one_advisory_are_refused_in_a_backtest(cli):
    Path("a.csv").write_text(MAINSHOCK)
    code, _, err = cli("aftershocks", "a.csv", "rupture=fault.txt", "backtest.magnitude=5")
    assert code == 2 and "takes no rupture" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("models=[poisson] forecast.sites=[[a,11,-139]]", "needs a spatial model"),
        ("models=[etas_space] forecast.sites=[[a,-39,11]]", "Every site lies outside"),
    ],
)
def test_sites_are_refused_before_any_fit(cli, located, words, message):
    located.to_frame().to_csv("a.csv", index=False)
    code, _, err = cli("forecast", "data.path=a.csv", *words.split(), "output_dir=out")
    assert code == 2 and message in err and not Path("out").exists()


@pytest.mark.slow
def test_an_advisory_of_a_rupture_and_then_one_that_replaces_it(cli):
    Path("a.csv").write_text(MAINSHOCK)
    Path("fault.txt").write_text("lon lat\n179.9 -30\n-179.5 -30\n")
    words = ("aftershocks", "a.csv", "n_catalogs=100", "output_dir=out")
    zone = ("rupture=fault.txt", "margin=12", "update_after=0.5", "site_radius=8")
    zone += ("sites=[[007,-30,180,5], [Ba'a Côte,-30,-179.6]]",)
    code, out, _ = cli(*words, *zone, "--figures", "svg")
    assert code == 0 and "covers the rupture and 12 km around it" in out
    assert {"where.svg", "how-many-to-expect.csv"} <= {p.name for p in Path("out").glob("*/*")}
    cells = json.loads(Path("out/advisory.geojson").read_text())["features"][:-1]
    near = pd.read_csv("out/advisory_sites.csv", dtype={"site": str})
    assert near.site.unique().tolist() == ["007", "Ba'a Côte"] and set(near.km) == {5, 8}
    assert max(cell["geometry"]["coordinates"][0][0][1] for cell in cells) < -29.88
    document = json.loads(Path("out/forecast.json").read_text())
    assert "regionType" not in document["model"]["parameters"]
    assert document["nextForecastTime"] - document["forecast"][0]["timeStart"] == 43_200_000
    assert cli(*words, "overwrite=true")[0] == 0 and not Path("out/advisory_figures").exists()
    assert not Path("out/advisory_sites.csv").exists()


@pytest.mark.slow
def test_a_forecast_its_run_and_its_verification_save_their_figures(cli, located):
    located.to_frame().to_csv("a.csv", index=False)
    words = ("data.path=a.csv", "models=[smoothed_seismicity]", "now=2000-05-01")
    figures = ("--figures", "pdf")
    Path("my sites.csv").write_text('name,lat,lon\n"=<b>Dam, upper",11,-139\n')
    words += ("forecast.n_catalogs=100", "forecast.sites=my sites.csv")
    assert cli("forecast", *words, "output_dir=out", *figures)[0] == 0
    assert set(pd.read_csv("out/forecast_sites.csv").site) == {"'=<b>Dam, upper"}
    assert '<td class="short">=&lt;b&gt;Dam, upper' in Path("out/forecast_public.html").read_text()
    cells = json.loads(Path("out/forecast.geojson").read_text())["features"]
    total = sum(next(iter(cell["properties"].values())) for cell in cells)
    assert total == pytest.approx(pd.read_csv("out/forecast.csv")["mean"].item(), rel=0.02)
    assert Path("out/forecast_figures/where.pdf").exists()
    assert cli("report", "out", *figures)[0] == 0
    assert Path("out/report_figures/where-the-events-are.pdf").exists()
    assert cli("verify", "out", "data.path=a.csv", "output_dir=checked", *figures)[0] == 0
    assert pd.read_csv("checked/verification_figures/how-many-came.csv").expected.item() > 0
