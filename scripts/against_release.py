"""Time fits and forecasts in this checkout and at the last release, in the same run.

`benchmark.py against_last_release` measures every row and rewrites the table. This script measures
only the rows whose names hold one of the given texts, and changes no page:

    python scripts/against_release.py "fit etas_space" forecast

Each version runs in a process of its own. The two take turns, so that a machine whose speed drifts
treats both alike. The cases use only public names, so that they run on both versions.
"""

import argparse
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from pages import ROOT, Rows, amatrice, data_file, located_task, markdown, real_task, regional_task
from timing import seconds

import baselines
import npp

RELEASE = "97f8e68"
# After a warm-up, each version repeats a case at least this often, and for at least this long.
LEAST_REPEATS, LEAST_SECONDS = 3, 6.0

Work = Callable[[], Any]


def _simulated(n_events: int) -> npp.CatalogTask:
    """Take the catalog that the release simulates, so that both versions fit the same events."""
    catalog = npp.read_catalog(_release_folder() / "simulated.csv").subset(slice(n_events))
    return npp.CatalogTask.of(catalog, m_cut=1.0, test=False)


def _daily_counts() -> npp.CountTask:
    counts = baselines.simulate_counts(mu=[1.0], alpha=0.6, beta=0.5, days=300_000)
    return npp.CountTask.of(counts, test=False)


def _uncertain_dates() -> npp.RecordTask:
    return npp.RecordTask.of(baselines.noisy_record(n_events=300), test=False)


def _neural_etas() -> npp.NeuralETAS:
    experts: Any = [baselines.ETAS(), baselines.ETAS(events="targets"), baselines.IncompleteETAS()]
    return npp.NeuralETAS(experts=experts)


def _neural_space() -> npp.NeuralSpace:
    locations = npp.NeuralLocations(etas=baselines.SpaceTimeETAS())
    return npp.NeuralSpace(times=npp.NeuralETAS(experts=[baselines.ETAS()]), locations=locations)


def _fit(model: Callable[[], npp.Model], task: Callable[[], Any], epochs: int = 200) -> Work:
    data = task()
    return lambda: model().fit(data, runtime=npp.Runtime(max_epochs=epochs))


def _forecast(model: Callable[[], npp.Model], task: Callable[[], Any], **options: Any) -> Work:
    """Fit the model, which is not timed. The cap is given since the versions' defaults differ."""
    data = task()
    models = {"model": model().fit(data, runtime=npp.Runtime(max_epochs=10))}
    return partial(npp.forecast, data, models, npp.ForecastOptions(max_events=20_000, **options))


_scedc, _san_jacinto = partial(real_task, "SCEDC"), partial(real_task, "San Jacinto")
_california = partial(regional_task, "California", 2.8)
_located = partial(located_task, "San Jacinto")
_comcat = partial(located_task, "ComCat")
_small, _medium = partial(_simulated, 1_000), partial(_simulated, 10_000)
_torch_etas = partial(baselines.ETAS, backend="torch")
_bayes = partial(baselines.BayesianETAS, priors="serafini_32")
_NORCIA_WEEK: Any = {"start": "2016-10-31T12:00", "horizon": 7}
_NORCIA_DAY: Any = {"start": "2016-10-31T12:00", "n_catalogs": 5_000}
_LANDERS_WEEK: Any = {"start": "1992-06-28T16:00", "horizon": 7, "n_catalogs": 5_000}

# By what is timed, the model and the data: a function that prepares the work.
CASES: dict[tuple[str, str, str], Callable[[], Work]] = {
    ("fit", "etas", "1,000 simulated events"): partial(_fit, baselines.ETAS, _small),
    ("fit", "etas", "SCEDC"): partial(_fit, baselines.ETAS, _scedc),
    ("fit", "etas", "10,000 simulated events, torch backend"): partial(_fit, _torch_etas, _medium),
    ("fit", "etas_incomplete", "San Jacinto"): partial(
        _fit, baselines.IncompleteETAS, _san_jacinto
    ),
    ("fit", "etas_bayes", "Amatrice"): partial(_fit, _bayes, amatrice),
    ("fit", "etas_sequence", "California"): partial(_fit, baselines.SequenceETAS, _california),
    ("fit", "etas_space", "San Jacinto"): partial(_fit, baselines.SpaceTimeETAS, _located),
    ("fit", "npp", "SCEDC, 4 epochs"): partial(_fit, npp.NeuralPointProcess, _scedc, 4),
    ("fit", "neural_etas", "San Jacinto, 10 epochs"): partial(_fit, _neural_etas, _san_jacinto, 10),
    ("fit", "neural_space", "San Jacinto, 1 epoch"): partial(_fit, _neural_space, _located, 1),
    ("fit", "dthp", "300,000 bins"): partial(_fit, baselines.DTHP, _daily_counts),
    ("fit", "coarse_grained", "300,000 bins"): partial(
        _fit, baselines.CoarseGrainedHawkes, _daily_counts
    ),
    ("fit", "particle_filter", "300 uncertain dates"): partial(
        _fit, baselines.ParticleFilter, _uncertain_dates
    ),
    ("forecast", "etas", "a week after Norcia, 10,000 catalogs"): partial(
        _forecast, baselines.ETAS, amatrice, **_NORCIA_WEEK
    ),
    ("forecast", "etas_incomplete", "a day after Norcia, 5,000 catalogs"): partial(
        _forecast, baselines.IncompleteETAS, amatrice, **_NORCIA_DAY
    ),
    ("forecast", "etas_bayes", "a week after Norcia, 10,000 catalogs"): partial(
        _forecast, _bayes, amatrice, **_NORCIA_WEEK
    ),
    ("forecast", "etas_sequence", "the week after Landers, 5,000 catalogs"): partial(
        _forecast, baselines.SequenceETAS, _california, **_LANDERS_WEEK
    ),
    ("forecast", "etas_space", "the day after Ridgecrest, 10,000 catalogs"): partial(
        _forecast, baselines.SpaceTimeETAS, _comcat, start="2019-07-07"
    ),
    ("forecast", "npp", "a day after Norcia, 5,000 catalogs"): partial(
        _forecast, npp.NeuralPointProcess, amatrice, **_NORCIA_DAY
    ),
    ("forecast", "neural_etas", "a day after Norcia, 5,000 catalogs"): partial(
        _forecast, _neural_etas, amatrice, **_NORCIA_DAY
    ),
}


def _release_folder() -> Path:
    return ROOT / "build" / RELEASE


def _environment(source: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(source)}


def _unpack_release() -> Path:
    """Copy the released code out of git, and let it simulate the catalog that both versions fit."""
    folder = _release_folder()
    if not (folder / "simulated.csv").exists():
        with tempfile.TemporaryFile() as archive:
            subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=archive, check=True)
            archive.seek(0)
            with tarfile.open(fileobj=archive) as files:
                files.extractall(folder, filter="data")
        simulate = ["simulate", "data.days=3000", "data.n_mainshocks=0", "output=simulated.csv"]
        call = [sys.executable, "-m", "npp", *simulate]
        subprocess.run(call, cwd=folder, env=_environment(folder), check=True)
    return folder


def _serve(source: Path) -> None:
    """Time the case whose number is on each line of the input, and answer with its seconds."""
    if not Path(npp.__file__).is_relative_to(source):
        raise SystemExit(f"npp was imported from {npp.__file__}, and not from {source}.")
    prepare = lru_cache(maxsize=1)(lambda number: list(CASES.values())[number]())
    for line in sys.stdin:
        with redirect_stdout(sys.stderr):
            taken = seconds(prepare(int(line)))
        print(taken, flush=True)


@contextmanager
def _timer(source: Path) -> Iterator[Callable[[int], float]]:
    """Start the version of npp in this folder, and give a function that times a case in it."""
    call, pipe = [sys.executable, __file__, "--serve", str(source)], subprocess.PIPE
    process: Any = subprocess.Popen(
        call, env=_environment(source), stdin=pipe, stdout=pipe, text=True
    )

    def time_case(number: int) -> float:
        print(number, file=process.stdin, flush=True)
        if not (answer := process.stdout.readline()):
            raise RuntimeError(f"The version in {source} failed, with the error above.")
        return float(answer)

    with process:
        yield time_case


def _least_seconds(timers: list[Callable[[int], float]], number: int) -> list[float]:
    """Give each version's shortest time for a case, after a first call that compiles."""
    for timer in timers:
        timer(number)
    turns: list[list[float]] = []
    while len(turns) < LEAST_REPEATS or sum(map(max, turns)) < LEAST_SECONDS:
        turns.append([timer(number) for timer in timers])
    return [min(times) for times in zip(*turns, strict=True)]


def against_last_release(*texts: str) -> Rows:
    data_file("catalogs/scedc.csv")  # says so if the reference data is missing
    rows = []
    with _timer(_unpack_release().resolve()) as released, _timer(ROOT.resolve()) as current:
        for number, (step, model, data) in enumerate(CASES):
            if texts and not any(text in f"{step} {model} {data}" for text in texts):
                continue
            then, now = _least_seconds([released, current], number)
            row = {"step": step, "model": f"`{model}`", "data": data}
            row |= {"last release, s": f"{then:.3g}", "this version, s": f"{now:.3g}"}
            rows.append(row | {"ratio": f"{now / then:.2f}"})
            print(" ", *rows[-1].values(), flush=True)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("texts", nargs="*", help="as 'fit etas SCEDC'; default: all rows")
    parser.add_argument("--serve", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        _serve(arguments.serve)
    elif measured := against_last_release(*arguments.texts):
        print(markdown(measured))
    else:
        parser.error("no row has such a name")
