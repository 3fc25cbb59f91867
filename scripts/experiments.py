"""The papers' experiments. Their folders stay under outputs/results, with the reports."""

from pathlib import Path

from pages import ROOT, Rows, data_file
from timing import command

import npp
from npp.core.figures import Chart
from npp.report.drawing import draw

# The reference data that stands in for each paper's.
FILES = {
    "synthetic": None,
    "avn": "catalogs/central_italy_horus.csv",
    "amatrice": "catalogs/amatrice_iside.csv",
    "covid": "counts/covid_deaths_scattered.csv",
    "coarse_grained": None,
    "noisy_renewal": None,
}
# For the manual: the experiment, the title of one of its charts, and the panels to show.
PICTURES = {
    "posteriors.png": ("amatrice", "The methods", (0, 2, 4)),
    "counts.png": ("covid", "In-sample prediction", (0, 3)),
    "renewal.png": ("noisy_renewal", "From a forecast to a posterior", (0,)),
}


def experiment_folder(name: str) -> Path:
    return ROOT / "outputs" / "results" / "experiments" / name


def run_experiment(name: str) -> float:
    """Gives the seconds that it took."""
    print("  running", name, flush=True)
    words = [f"data.path={data_file(file)}"] if (file := FILES[name]) else []
    words += [f"output_dir={experiment_folder(name)}", "overwrite=true"]
    return command("run", f"experiment={name}", *words)


def finished(name: str) -> Path:
    """The experiment's folder, after running it if need be."""
    if not (experiment_folder(name) / "report.html").exists():
        run_experiment(name)
    return experiment_folder(name)


def pictures() -> Rows:
    rows: Rows = []
    for file, (name, title, panels) in PICTURES.items():
        run = npp.load_run(finished(name))
        own = [item for result in run.results.values() for item in result.figures_and_tables]
        (chart,) = [e for e in (*run.findings, *own) if isinstance(e, Chart) and e.title == title]
        some = Chart("", "", [chart.panels[index] for index in panels], len(panels))
        draw(some).savefig(ROOT / "docs" / file, dpi=90)
        rows.append({"picture": file, "experiment": name})
    return rows


def experiments() -> Rows:
    return [
        {
            "experiment": f"`{name}`",
            "data": Path(file).name if file else "simulated",
            "seconds": round(run_experiment(name)),
        }
        for name, file in FILES.items()
    ]
