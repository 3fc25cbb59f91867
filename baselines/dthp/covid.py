"""Repeats the COVID-19 analysis of Browning et al. (2021), and compares it with the paper's."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from baselines.dthp.model import DTHP
from npp.core.figures import FigureOrTable, Table
from npp.core.runtime import Runtime
from npp.data.counts import Counts, CountTask
from npp.data.smoothing import smooth
from npp.evaluation.run import Run
from npp.io.reading import columns
from npp.io.reading.counts import read_counts
from npp.io.reading.formats.recognition import read_table

# The last day of each of a country's phases, and α by phase from the paper's Table 2.
_PAPER = {
    "Italy": (["2020-03-30", "2020-07-25"], [1.07, 0.94]),
    "France": (["2020-04-06", "2020-07-25"], [1.10, 0.92]),
    "Spain": (["2020-03-29", "2020-06-15"], [1.11, 0.96]),
    "Germany": (["2020-04-15", "2020-07-25"], [1.06, 0.91]),
    "Sweden": (["2020-04-18", "2020-07-25"], [1.07, 0.92]),
    "United Kingdom": (["2020-04-09", "2020-07-25"], [1.14, 0.95]),
    "US": (["2020-04-15", "2020-06-21"], [1.07, 0.97]),
    "China": (["2020-02-17", "2020-04-13"], [1.07, 0.80]),
    "Brazil": (["2020-06-01"], [1.03]),
    "India": (["2020-06-12"], [1.10]),
}
# The paper's Table 4: how many hidden counts fell within their 95% and 80% intervals.
_MASKING = {
    "Italy": ("13/15", "11/15"),
    "France": ("11/14", "7.4/14"),
    "Spain": ("8/11", "6.2/11"),
    "Germany": ("13.4/14", "10.2/14"),
    "Sweden": ("12.6/13", "10.4/13"),
    "United Kingdom": ("11.8/14", "9.2/14"),
    "US": ("8.6/11", "5.4/11"),
    "China": ("8.6/9", "7.2/9"),
    "Brazil": ("6.6/8", "4.6/8"),
    "India": ("7.8/9", "6.8/9"),
}
# The last day of the paper's later waves, and the fewest days to which such a wave is fitted.
_LAST_DAY, _SHORTEST_WAVE = "2021-02-04", 90
_LAST_DAYS = {"Brazil": "2021-01-07", "United Kingdom": "2021-01-24", "US": "2021-01-12"}


def read_deaths(path: Any, smoothing: str = "scatter", seed: int = 0) -> Counts:
    """Read the paper's ten countries from the Johns Hopkins table of daily deaths.

    The counts are smoothed, and cut to the paper's phases. A country's first phase begins once its
    deaths exceed ten. A table with a phase column is taken as prepared already.

    Args:
        path: The table's file.
        smoothing: `scatter` or `rolling`; see `npp.data.smoothing.smooth`.
        seed: The seed of the scatter.
    """
    return _prepared(_read(path), smoothing, seed)


def _read(path: Any) -> Counts:
    """Read a prepared table whole, or the paper's countries from the Johns Hopkins table."""
    table = read_table(path, lambda name: True)
    return read_counts(table, series=None if columns.find(table, ["phase"]) else list(_PAPER))


def _prepared(counts: Counts, smoothing: str, seed: int) -> Counts:
    if counts.phases is not None:
        return counts
    counts = smooth(counts, smoothing, 7, seed)
    values, phases = counts.values.copy(), np.zeros(counts.values.shape, np.int64)
    for index, (days, _) in enumerate(_PAPER.values()):
        ends = counts.bin_of([counts.axis.to_days(day) for day in days])
        values[ends[-1] + 1 :, index] = np.nan
        opened = np.cumsum(values[:, index]) > 10
        phases[:, index] = opened * (1 + np.searchsorted(ends, np.arange(len(counts))))
    return replace(counts, values=values, phases=phases)


def beside_the_paper(
    run: Run, runtime: Runtime, *, path: Any, smoothing: str, n_scatters: int = 8
) -> list[FigureOrTable]:
    """Tabulate a run's estimates beside the paper's, and fit the later waves.

    Smoothing by `scatter` is random and moves α by up to 0.04, so the posteriors of `n_scatters`
    scatters are pooled. `path` and `smoothing` are those that `read_deaths` was given.
    """
    model = next((m for m in run.models.values() if isinstance(m, DTHP)), None)
    seed = run.setting.seed
    if model is None:
        return []
    fits, scattered = [model.result], any("(scatter" in note for note in run.task.source.notes)
    raw = _read(path)
    for number in runtime.track(range(1, n_scatters if scattered else 1), "scatters"):
        task = replace(run.task_as(CountTask), counts=_prepared(raw, smoothing, seed + number))
        fits.append(replace(model, draws=600, chains=2).fit(task, seed=seed).result)
    rows = []
    for country in model.result:
        published = _PAPER.get(country.replace("UK", "United Kingdom"), ([], []))[1]
        row = {"country": country}
        for phase, theirs in enumerate(
            published[: min(fit[country].thetas.shape[2] for fit in fits)]
        ):
            ours = np.median(np.hstack([fit[country].draws()[:300, phase, 1] for fit in fits]))
            row |= {f"α{phase + 1}": f"{ours:.3f}", f"paper's α{phase + 1}": f"{theirs:.2f}"}
        rows.append(row)
    pooled = f", pooled over {len(fits)} scatters" if len(fits) > 1 else ""
    caption = f"Posterior medians{pooled}, beside those of Browning et al. (2021), Table 2."
    table = Table.of("α before and after the peak", caption, rows, headline=True)
    return [table, _masking(model, run), *_later_waves(model, raw, smoothing, seed)]


def _masking(model: DTHP, run: Run) -> Table:
    """Tabulate how many hidden counts the model recovers, beside the paper's Table 4."""
    found = model.recover_masked(run.task_as(CountTask), seed=run.setting.seed)
    rows = []
    for country, own in found.groupby("series", sort=False):
        theirs = _MASKING.get(str(country).replace("UK", "United Kingdom"), ("", ""))
        rows.append({"country": country})
        for level, published in zip((95, 80), theirs, strict=True):
            rows[-1][f"in {level}%"] = f"{own[f'in_{level}'].mean():.1f}/{own.hidden.iloc[0]}"
            rows[-1][f"paper's {level}%"] = published
    caption = "A tenth of the days are hidden, and recovered; the mean over five priors (table 4)."
    return Table.of("Hidden counts within their intervals", caption, rows, headline=True)


def _later_waves(model: DTHP, raw: Counts, smoothing: str, seed: int) -> list[FigureOrTable]:
    """Fit the later waves, which begin when the two-week mean has risen by half within a week."""
    counts = smooth(raw, smoothing, 7, seed)
    values, phases = counts.values.copy(), np.zeros(counts.values.shape, np.int64)
    for index, country in enumerate(counts.names if raw.phases is None else []):
        days = _PAPER[country][0][-1], _LAST_DAYS.get(country, _LAST_DAY)
        first, last = counts.bin_of([counts.axis.to_days(day) for day in days])
        values[last + 1 :, index] = np.nan
        level = pd.Series(values[:, index]).rolling(14).mean()
        rising = (level > 1.5 * level.shift(7)) & (level.index > first)
        # Where deaths never fell low, the later phases follow on at once.
        opened = rising.idxmax() if rising.any() else first + 1
        phases[opened:, index] = country != "China"
    kept = np.flatnonzero((phases * np.isfinite(values)).sum(axis=0) >= _SHORTEST_WAVE)
    if not len(kept):
        return []
    names = [counts.names[index] for index in kept]
    later = replace(counts, values=values[:, kept], phases=phases[:, kept], names=names)
    task = CountTask.of(later, test=False)
    shown = replace(model, change_points="turns").fit(task, seed=seed).figures_and_tables(task)
    return [replace(item, title=f"Later waves: {item.title}") for item in shown]
