"""Sums up a backtest: scores with paired intervals, coverage, and the reliability of chances."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from npp.errors import require_choice
from npp.evaluation.gains import Bootstrap

# A forecast is busy if the reference's median is at least this.
BUSY = 10
_USUAL_REFERENCE = "etas_sequence"
_CHANCE_EDGES = np.array([0, 0.005, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, np.inf])


def binomial_interval(hits: int, n: int) -> tuple[float, float]:
    """Give the 95% interval of a share (Clopper and Pearson 1934)."""
    low = special.betaincinv(hits, n - hits + 1, 0.025) if hits else 0.0
    return float(low), float(special.betaincinv(hits + 1, n - hits, 0.975) if hits < n else 1.0)


@dataclass(frozen=True, eq=False)
class Backtest:
    """A backtest holds scored forecasts of past aftershocks. `npp.backtest` makes one.

    Attributes:
        forecasts: A row for each model and forecast, as in backtest.csv.
        source: The name of the catalog.
        m_cut, magnitude: The smallest magnitude of any event, and of a mainshock.
        n_catalogs: The number of simulations in a forecast.
        notes: What a reader should know about the data.
    """

    forecasts: pd.DataFrame
    source: str
    m_cut: float
    magnitude: float
    n_catalogs: int
    notes: list[str] = field(default_factory=list)

    @property
    def scored(self) -> pd.DataFrame:
        """These are the `forecasts` that did not fail, with a number for each `forecast`."""
        frame = self.forecasts.assign(forecast=self.forecasts.groupby("model").cumcount())
        return frame.dropna(subset="log_crps")

    @property
    def reference(self) -> str:
        """This is `etas_sequence` if it took part, and otherwise the first model."""
        names = list(self.scored.model.unique())
        return _USUAL_REFERENCE if _USUAL_REFERENCE in names else names[0]

    def comparison(self, reference: str | None = None, busy: bool = False) -> pd.DataFrame:
        """Give each model's mean `log_crps`, its `gain` over the reference, and its `coverage`.

        A gain is the fall in log CRPS over the forecasts that both models made. Its 95% interval,
        from `low` to `high`, comes from resampling whole mainshocks. With `busy`, only those
        forecasts count for which the reference's median was at least 10.
        """
        scored, reference = self.scored, reference or self.reference
        require_choice("reference", reference, list(scored.model.unique()))
        theirs = scored[scored.model == reference].set_index("forecast")
        if busy:
            scored = scored[scored.forecast.isin(theirs.index[theirs.q50 >= BUSY])]
        rows = {}
        for name, mine in scored.groupby("model", sort=False):
            rival = theirs.log_crps.reindex(mine.forecast).to_numpy()
            mainshocks = pd.factorize(mine.mainshock_time)[0]
            gain = Bootstrap().gain(-mine.log_crps.to_numpy(), -rival, sequences=mainshocks)
            rows[name] = {
                "n_forecasts": len(mine),
                "log_crps": mine.log_crps.mean(),
                "gain": gain.mean,
                "low": gain.low,
                "high": gain.high,
                "coverage": mine.pit.between(0.025, 0.975).mean(),
                "too_low": (mine.pit > 0.975).mean(),
                "too_high": (mine.pit < 0.025).mean(),
            }
        return pd.DataFrame.from_dict(rows, orient="index")

    def reliability(self, event: str = "larger", binned: bool = False) -> pd.DataFrame:
        """Compare each model's mean `chance` of an event with the `share` of windows that had one.

        `low` and `high` are that share's binomial 95% interval.

        Args:
            event: `larger` is one of the mainshock's magnitude or more, and `large` one from a unit
                below it.
            binned: Whether to give a row for each range of chances.
        """
        require_choice("event", event, ("large", "larger"))
        scored, rows = self.scored, []
        bins = np.digitize(scored[f"p_{event}"], _CHANCE_EDGES) * binned
        for (name, _), mine in scored.groupby([scored.model, bins], sort=False):
            hits, n = int(mine[event].sum()), len(mine)
            low, high = binomial_interval(hits, n)
            rows.append(
                {"model": name, "n_forecasts": n, "chance": mine[f"p_{event}"].mean()}
                | {"share": hits / n, "low": low, "high": high}
            )
        return pd.DataFrame(rows)
