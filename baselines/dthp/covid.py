"""The COVID-19 analysis of Browning et al. (2021): its countries, windows and published α."""

from dataclasses import replace
from typing import Any

import numpy as np

from baselines.dthp.model import DTHP
from npp.data.counts import Counts
from npp.data.reading.counts import read_counts
from npp.data.smoothing import smooth
from npp.evaluation.run import Run
from npp.exhibits import Exhibit, Table
from npp.runtime import Runtime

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


def read_deaths(path: Any, smoothing: str = "scatter", seed: int = 0) -> Counts:
    """The ten countries from the Johns Hopkins table, smoothed and cut to the paper's phases.

    A window opens once deaths exceed ten. A table with a phase column is taken as prepared already.
    """
    if (prepared := read_counts(path)).phases is not None:
        return prepared
    counts = smooth(read_counts(path, series=list(_PAPER)), smoothing, 7, seed)
    values, phases = counts.values.copy(), np.zeros(counts.values.shape, np.int64)
    for index, (days, _) in enumerate(_PAPER.values()):
        ends = counts.bin_of([counts.axis.to_days(day) for day in days])
        values[ends[-1] + 1 :, index] = np.nan
        opened = np.cumsum(values[:, index]) > 10
        phases[:, index] = opened * (1 + np.searchsorted(ends, np.arange(len(counts))))
    return replace(counts, values=values, phases=phases)


def beside_the_paper(run: Run, runtime: Runtime) -> list[Exhibit]:
    rows = []
    for model in run.models.values():
        for country, fit in model.result.items() if isinstance(model, DTHP) else []:
            published = _PAPER.get(country.replace("UK", "United Kingdom"), ("", []))[1]
            row = {"country": country}
            for phase, (ours, theirs) in enumerate(
                zip(np.median(fit.thetas[..., 1], axis=(0, 1)), published, strict=False), 1
            ):
                row |= {f"α{phase}": f"{ours:.3f}", f"paper's α{phase}": f"{theirs:.2f}"}
            rows.append(row)
    caption = "Posterior medians, and those of Browning et al. (2021), Table 2."
    return [Table.of("α before and after the peak", caption, rows, headline=True)]
