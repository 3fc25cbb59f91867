"""A report's figures and tables as files of their own."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from defusedxml import ElementTree

import npp
from baselines import ETAS, Poisson
from npp.cli.run import publish
from npp.core.figures import Chart, Layer, Panel, Table
from npp.report import uncertain
from npp.report.contents import Report
from npp.report.export import export
from npp.report.tables import with_interval

CHART = Chart("A line", "", [Panel([Layer("line", np.arange(3), np.arange(3), "$<b>$")], "days")])


def test_a_runs_and_a_sweeps_tables_hold_their_numbers_in_full(task, tmp_path):
    fixed = {"mu": 0.5, "K": 0.012, "alpha": 1.4, "c": 0.01, "p": 1.2}
    for seed in (0, 1):
        models = {"poisson": Poisson(), "etas": ETAS(fixed=fixed)}
        run = npp.compare(task, models, seed=seed, output_dir=tmp_path / f"runs/{seed}")
    npp.show(run, "time forecasts", "parameters").export(tmp_path)
    scores = pd.read_csv(tmp_path / "time-forecasts.csv", index_col="model")
    assert scores.score.to_dict() == pytest.approx(run.table.time_ll.to_dict(), rel=1e-12)
    gain = run.gains.query("part == 'time'").iloc[0]
    found = scores.loc[gain.model].filter(like=f"gain over {gain.reference}")
    assert list(found) == pytest.approx(list(gain[["gain", "low", "high"]]))
    assert pd.read_csv(tmp_path / "parameters-and-timings.csv")["parameters alpha"][1] == 1.4
    sweep = npp.load_sweep(tmp_path / "runs")
    (path,) = npp.show(sweep, "time scores").export(tmp_path)
    mean = sweep.table.query("model == 'etas'").time_ll.mean()
    assert pd.read_csv(path).etas.item() == pytest.approx(mean, rel=1e-12)


def test_users_text_stays_text_and_titles_stay_in_the_folder(tmp_path):
    columns = {"=name": ["=1+1", "007"], "gain": [with_interval(-0.25, -0.5, 0.125), None]}
    tables = [Table("../a/b", "", columns), Table("A b", "", {"mixed": [1, True, [1, 2]]})]
    first, second = export(Report("", "", tables), tmp_path, "pdf")
    assert (first, second) == (tmp_path / "a-b.csv", tmp_path / "a-b-2.csv")
    assert list(csv.reader(first.read_text().splitlines())) == [
        ["'=name", "gain", "gain low", "gain high"],
        ["'=1+1", "-0.25", "-0.5", "0.125"],
        ["007", "", "", ""],
    ]
    assert second.read_text().splitlines() == ["mixed", "1", "yes", '"1, 2"']


def test_figures_are_vectors_with_text_that_can_be_edited(tmp_path):
    publish(report := Report("", "", [CHART]), tmp_path / "page.html", "svg")
    drawn = ElementTree.parse(tmp_path / "page_figures/a-line.svg")
    assert {"days", "$<b>$"} <= {node.text for node in drawn.iter()}
    content = Path(*export(report, tmp_path, "pdf")).read_bytes()
    assert content.startswith(b"%PDF") and b"/FontFile2" in content and b"/Type3" not in content
    with pytest.raises(npp.InputError, match="choose from pdf, svg, png"):
        export(report, tmp_path, "eps")


@pytest.mark.parametrize(
    ("quantiles", "most", "text"),
    [
        ((21_659, 96_144, 512_357), 512_357, "96,000 (22,000 to 510,000)"),
        ((1, 8, 995), 995, "8 (1 to 1,000)"),
        ((0, 0, 0), 0, "0"),
        ((12, 125, 1_990), np.inf, "130 (12 to 1,900 or more)"),  # a lower bound stays true
    ],
)
def test_counts_are_shown_to_two_digits_and_saved_whole(quantiles, most, text):
    row = dict(zip(("q2.5", "q50", "q97.5"), quantiles, strict=True)) | {"max_q97.5": most}
    cell = uncertain.median_and_interval(row)
    assert cell == text and cell.numbers == {"": quantiles[1], "low": quantiles[0], "high": most}
