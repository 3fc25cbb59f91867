"""The response of a background to covariates, such as flow, through lags.

A covariate's values above 0 and those below 0 are two *inputs*, since pumping in and flowing back
need not mirror each other. Each input x is scaled by its peak in the fitted period. Then

    s(t) ∝ 1 + Σ_inputs (factor − 1)·y(t),

where y is x delayed: after x stops, y decays as (1 + t/τ)^−decay, and has halved after `lag` days.
That law is a mixture of exponential lags, so s is linear in the series of `LaggedSeries`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from npp.data.covariates import Covariates
from npp.data.split import Window
from npp.numerics.arrays import Floats
from npp.numerics.lags import LaggedSeries
from npp.storable import Storable

# The exponential lags are this factor apart, and reach so many times the fitted period.
_LAG_RATIO, _LONGEST_LAG, _WIDEST_RANGE = 2.0, 10.0, 1e8
# The start of a fitted period is this share of it.
_EARLY = 0.05
_SAMPLES, _GOLDEN_RATIO = 500, (1 + 5**0.5) / 2


@dataclass(frozen=True)
class Input(Storable):
    """An input is the part of a covariate on one side of 0.

    Attributes:
        peak: Its value farthest from 0 in the fitted period, with its sign.
        mean: Its mean in that period, as a share of the peak.
        pulse: About how many days it stays on at a time, or infinity if it never stops.
        capped: Whether a value beyond the peak counts as the peak. This keeps s positive where the
            input lowers the rate.
        before: Its share of the peak before the covariate's first row.
    """

    covariate: str
    peak: float
    mean: float
    pulse: float
    capped: bool = False
    before: float = 0.0

    @property
    def name(self) -> str:
        return self.covariate if self.peak > 0 else f"{self.covariate} below 0"


@dataclass(frozen=True, eq=False)
class Response(Storable):
    """These are the inputs and the exponential lags, in days, of which any s(t) is made.

    Without inputs, s is 1.
    """

    inputs: list[Input]
    lags: Floats

    @classmethod
    def suiting(cls, covariates: Covariates | None, window: Window, tick: float) -> Self:
        """Find the inputs of a fitted period, and lags that reach below a tick and below a row."""
        if covariates is None:
            return cls([], np.empty(0))
        durations, inputs = covariates.durations(window), []
        longest, rows = _LONGEST_LAG * window.length, durations[durations > 0]
        shortest = min(tick, np.median(rows) if len(rows) else tick) / 8
        n_lags = int(np.log(min(longest / shortest, _WIDEST_RANGE)) / np.log(_LAG_RATIO)) + 1
        lags = longest * _LAG_RATIO ** np.arange(1.0 - n_lags, 1)
        for name, values in zip(covariates.names, np.nan_to_num(covariates.values.T), strict=True):
            # A series that is still 0 takes its scale from what is planned.
            seen = values[durations > 0] if values[durations > 0].any() else values
            for peak in (peak for peak in (seen.max(initial=0), seen.min(initial=0)) if peak):
                shares = (values / peak).clip(0)
                mean = shares @ durations / window.length
                pulse = _pulse(covariates, shares, window, lags)
                inputs.append(Input(name, float(peak), float(mean), pulse))
        return cls(inputs, lags)

    def under_way(self, covariates: Covariates | None, window: Window, events: Floats) -> Self:
        """Take lasting inputs as on since long ago, if they and the events begin at full rate.

        Such a start shows no build-up, which would say that there is no lag or no effect at all.
        But the rate at real sites can rise within minutes, and still take a day to fall.
        """
        early = Window(window.start, window.start + _EARLY * window.length)
        following = Window(early.end, early.end + 4 * early.length)
        first_rate, next_rate = (each.count(events) / each.length for each in (early, following))
        if covariates is None or not self.inputs or first_rate < next_rate / 2:
            return self
        if covariates.edges[0] < early.start - early.length:  # the file itself tells of that time
            return self
        means = covariates.durations(early) @ np.nan_to_num(self._shares(covariates)) / early.length
        inputs = [
            replace(each, before=float(mean)) if each.pulse > 2 * early.length else each
            for each, mean in zip(self.inputs, means, strict=True)
        ]
        return replace(self, inputs=inputs)

    @property
    def covariate_names(self) -> list[str]:
        return list(dict.fromkeys(each.covariate for each in self.inputs))

    def is_main(self, each: Input) -> bool:
        """Tell whether an input is the side of 0 on which its covariate mostly lies."""
        sides = (other for other in self.inputs if other.covariate == each.covariate)
        return each is max(sides, key=lambda side: side.mean * abs(side.peak))

    def capping(self, factors: list[float]) -> Self:
        """Cap the inputs that have a factor below 1."""
        pairs = zip(self.inputs, factors, strict=True)
        return replace(self, inputs=[replace(each, capped=bool(f < 1)) for each, f in pairs])

    def lag_shares(self, lags: Floats, decays: Floats) -> Floats:
        """Give the share of each exponential lag in y, [..., exponential lags]."""
        ratios = (lags / np.expm1(np.log(2) / decays))[..., None] / self.lags
        logs = decays[..., None] * np.log(ratios) - ratios
        shares = np.exp(logs - logs.max(axis=-1, keepdims=True, initial=-np.inf))
        return shares / shares.sum(axis=-1, keepdims=True)

    def weights(self, parameters: Floats) -> Floats:
        """Give the weights of the `Terms`, [responses, terms], so that s averages about 1.

        `parameters` holds each input's factor, lag and decay, [responses, inputs, 3].
        """
        factors, lags, decays = np.moveaxis(parameters, -1, 0)
        lagged = (factors - 1)[..., None] * self.lag_shares(lags, decays)
        means = 1 + (factors - 1) @ np.array([each.mean for each in self.inputs])
        weights = np.column_stack([np.ones(len(means)), lagged.reshape(len(means), -1)])
        return weights / means[:, None]

    def terms(self, covariates: Covariates | None) -> "Terms":
        """Delay the inputs of these covariates."""
        if covariates is None or not self.inputs:
            return Terms(None)
        starts, shares = covariates.edges[:-1], self._shares(covariates)
        if any(before := [each.before for each in self.inputs]):
            long_ago = starts[0] - 5 * self.lags[-1]
            starts, shares = np.append(long_ago, starts), np.vstack([before, shares])
        return Terms(LaggedSeries.of(starts, shares, self.lags))

    def _shares(self, covariates: Covariates) -> Floats:
        """Give each input as a share of its peak, [rows, inputs]."""
        columns = [covariates.only([each.covariate]).values / each.peak for each in self.inputs]
        return np.hstack(columns).clip(0, [1 if each.capped else np.inf for each in self.inputs])


def _pulse(covariates: Covariates, shares: Floats, window: Window, shifts: Floats) -> float:
    """Find the least shift in time by which an input overlaps itself by less than half."""
    # Steps of the golden ratio cover the window evenly, and keep time with no tide.
    times = window.start + window.length * np.sort(np.arange(_SAMPLES) * _GOLDEN_RATIO % 1)
    rows = covariates.rows_at(times - np.append(0.0, shifts)[:, None])
    now, *earlier = shares[rows] * (rows >= 0)
    return float(shifts[np.array(earlier) @ now < now @ now / 2].min(initial=np.inf))


@dataclass(frozen=True, eq=False)
class Terms:
    """These are the series of which s is a weighted sum: 1, and each input at each lag."""

    lagged: LaggedSeries | None

    def at(self, times: Floats) -> Floats:
        """Give their values, [times, terms]."""
        if self.lagged is None:
            return np.ones((len(times), 1))
        return np.column_stack([np.ones(len(times)), self.lagged.at(times).reshape(len(times), -1)])

    def integrals(self, times: Floats) -> Floats:
        """Integrate them between sorted times, [times − 1, terms]."""
        if self.lagged is None:
            return np.diff(times)[:, None]
        totals = np.column_stack([times, self.lagged.integrated(times).reshape(len(times), -1)])
        return np.diff(totals, axis=0).clip(0)  # rounding can make a rise of 0 negative
