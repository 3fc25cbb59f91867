"""Scores issued forecasts and advisories against what then happened."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from npp.core.runtime import Runtime
from npp.data.axis import Moment, TimeAxis
from npp.data.catalog import Catalog
from npp.data.counts import Counts
from npp.data.selection import select
from npp.data.split import Window
from npp.data.task import checksum
from npp.errors import InputError, NppError, require
from npp.forecasting import verification
from npp.forecasting.archive import find_records, load_record
from npp.forecasting.counts import Rows
from npp.forecasting.forecast import table_with_dates
from npp.forecasting.gridded import GriddedForecast
from npp.forecasting.issued import Issued, IssuedCount, IssuedMap
from npp.forecasting.keeping import reader_defaults
from npp.forecasting.map_scores import MapScore, information_gain, score_map
from npp.forecasting.observed import NOT_OVER, Observed, ObservedCounts, ObservedEvents
from npp.forecasting.silence import stale_file_warnings
from npp.forecasting.verification_results import FAILED, REPEATED, Verification
from npp.io.reading.catalogs import read_catalog
from npp.io.reading.counts import read_counts
from npp.numerics.arrays import Floats

_LEFT_OUT = ["folder", "status", "period", "reason"]
# A table of no forecasts still needs a header, to be read from a file.
_WITHOUT_ROWS = ["folder", "kind", "model", "start", "end", "main", "observed", "log_crps"]
_MOST_NAMED = 5


def verify(
    folders: str | Path | Iterable[str | Path],
    data: Any,
    *,
    now: Moment | None = None,
    since: Moment | None = None,
    reading: Mapping[str, Any] | None = None,
    runtime: Runtime | None = None,
) -> Verification:
    """Score the forecasts and advisories in these folders on newer data. No folder is changed.

    What cannot be scored is listed in the result, and does not stop the rest.

    Args:
        folders: Those that `npp.keep` or the commands wrote, or folders that hold them.
        data: A file or a data frame, which is read as each forecast's own input was. Or a
            `Catalog`, or `Counts`.
        now: The time until which the data is whole. A period that ends later is not over. The
            default is the last event of any size, or the end of the last bin.
        since: The time from which a catalog is whole. The default is its first event.
        reading: Options of the reader that replace the recorded ones, for a file of another layout.
        runtime: Whether progress is shown.
    """
    given = [folders] if isinstance(folders, str | Path) else folders
    paths = [Path(folder).expanduser() for folder in given]
    require(paths, "Name at least one folder of a forecast or an advisory.")
    newer = _NewerData(data, dict(reading or {}), since, now)
    records, failures = find_records(paths)
    failed = list(failures.items())
    scored = []
    for path in (runtime or Runtime()).track(records, "verifying"):
        try:
            record = load_record(path)
            scored.append(_score(str(path.parent), record, newer.seen_by(record)))
        except (NppError, OSError) as error:
            failed.append((path.parent, str(error)))
    if not scored:
        raise InputError(" ".join(_by_message((str(path), text) for path, text in failed)))
    left_out = [{"folder": str(path), "status": FAILED, "reason": text} for path, text in failed]
    return _joined(scored, left_out, newer)


class _NewerData:
    """This reads the newer file once for each way in which the records' own inputs were read."""

    def __init__(
        self, data: Any, reading: dict[str, Any], since: Moment | None, now: Moment | None
    ) -> None:
        known = reader_defaults(True) | reader_defaults(False)
        for name in reading:
            require(name not in ("start", "end"), f"Set since and now, and not the data's {name}.")
            require(
                name not in ("m_cut", "m_target", "magnitude_step", "region"),
                f"An issued forecast keeps its thresholds and its area, so {name} cannot be set.",
            )
            require(name in known, f"The reader has no option {name}.")
        self.data, self.reading, self.since, self.now = data, reading, since, now
        self.name = ""
        self.alerts: list[str] = []
        self.notes: list[str] = []
        self._read: dict[str, tuple[Catalog | Counts, Window] | InputError] = {}

    def seen_by(self, record: Issued) -> Observed:
        of_counts = record.thresholds is None
        own = {k: v for k, v in self.reading.items() if k in reader_defaults(of_counts)}
        options = record.reading | own
        if (key := repr((of_counts, sorted(options.items())))) not in self._read:
            try:
                data = self._counts(options) if of_counts else self._catalog(options)
            except InputError as error:
                kept = [f"data.{k}={v}" for k, v in record.reading.items() if k not in own]
                how = f" It is read as the forecast's input was, with {', '.join(kept)}."
                self._read[key] = InputError(f"{error}{how * bool(kept)}")
            else:
                self._read[key], self.name = (data, self._covered(data)), data.source.name
                self.notes += data.source.notes
        if isinstance(found := self._read[key], InputError):
            raise found
        data, covered = found
        if isinstance(data, Counts):
            return ObservedCounts(record, data, covered)
        return ObservedEvents(record, data, covered)

    def _counts(self, options: dict[str, Any]) -> Counts:
        require(not isinstance(self.data, Catalog), "A forecast of counts needs counts.")
        return self.data if isinstance(self.data, Counts) else read_counts(self.data, **options)

    def _catalog(self, options: dict[str, Any]) -> Catalog:
        require(not isinstance(self.data, Counts), "A forecast of a catalog needs a catalog.")
        if not isinstance(self.data, Catalog):
            return read_catalog(self.data, **options)
        require(len(self.data), f"{self.data.source.name} holds no events.")
        return select(self.data, None, None, *map(options.get, ("box", "depth", "event_type")))

    def _covered(self, data: Catalog | Counts) -> Window:
        """Give the time in which the data is taken to be whole."""
        axis, times = data.axis, data.edges if isinstance(data, Counts) else data.all_times
        start = times[0] if self.since is None else axis.to_days(self.since, "since")
        end = times[-1] if self.now is None else axis.to_days(self.now, "now")
        if axis.dated:  # nobody can vouch for the future
            end = min(end, max(times[-1], axis.to_days(datetime.datetime.now(datetime.UTC))))
        if isinstance(data, Catalog) and stale_file_warnings(times[times <= end], end, axis):
            self.alerts.append(
                f"{data.source.name} has no event from {axis.spelled(times[times <= end][-1])} "
                f"until now, {axis.spelled(end)}, which is far longer than any pause before. Is it "
                "up to date? The scores take that time for quiet."
            )
        return Window(float(start), float(end))


@dataclass
class _Scored:
    """This is what is kept of a record, once its maps and its laws have been scored.

    Attributes:
        targets: For each of the `rows`, what it forecast, to find a second forecast of the same.
        times: For the rows up to the main ones, by their index, the times of the events that came.
        maps: For rows with a map by their index, what it covers, and its score.
    """

    folder: str
    issued_at: str
    checksum: str
    warnings: list[str]
    rows: Rows = field(default_factory=list)
    left_out: Rows = field(default_factory=list)
    targets: list[Any] = field(default_factory=list)
    times: dict[int, Floats] = field(default_factory=dict)
    maps: dict[int, tuple[Any, MapScore]] = field(default_factory=dict)


def _score(folder: str, record: Issued, observed: Observed) -> _Scored:
    found = _Scored(folder, record.issued_at, record.checksum, observed.warnings + record.notes)
    # A record's quantiles do not depend on which others are verified with it.
    rng, area, led = int(found.checksum, 16), record.area_checksum, set()
    obstacles: dict[tuple[str, str], set[Window]] = {}
    for number, count in enumerate(record.counts):
        if obstacle := observed.obstacle(count):
            obstacles.setdefault(obstacle, set()).add(count.window)
            continue
        # Magnitudes rise, so the first that can be scored is the one whose count matters. Just
        # after a mainshock a network misses those below m_cut, however complete it is otherwise.
        forecast = (count.model, count.window, count.series)
        up_to_main = not count.larger and forecast not in led
        is_main = up_to_main and not record.extrapolates(count)
        if is_main:
            led.add(forecast)
        row = {"folder": folder} | _labels(record, count) | {"main": is_main}
        row |= _count_scores(count, observed.total(count), np.random.default_rng([rng, number]))
        if up_to_main and isinstance(observed, ObservedEvents):
            events, index = observed.events_of(count), len(found.rows)
            found.times[index] = events.times
            if count.model in record.maps:
                gridded = _gridded(record.maps[count.model], count, row)
                grid, score = gridded.grid, score_map(gridded, events)
                cells = checksum(grid.x, grid.y, grid.numbers, gridded.bins, events.times)
                found.maps[index] = (count.window, cells), score
                row["poisson_ll"] = score.log_likelihood
                row["gain_over_uniform"] = information_gain([score]).mean
        found.rows.append(row)
        found.targets.append((record.kind, area, *forecast, count.magnitude, count.larger))
    for (status, reason), windows in obstacles.items():
        # A record's periods all begin together, and the longest stands for those that are lost.
        for window in sorted(windows) if status == NOT_OVER else [max(windows)]:
            period = " to ".join(map(record.axis.spelled, window))
            found.left_out.append(
                {"folder": folder, "status": status, "period": period, "reason": reason}
            )
    return found


def _labels(record: Issued, count: IssuedCount) -> dict[str, Any]:
    """Say which forecast a row is, and when it was issued."""
    axis = record.axis
    row: dict[str, Any] = {"kind": record.kind, "model": count.model, "series": count.series}
    row |= {"start": axis.values(count.start)[()], "end": axis.values(count.end)[()]}
    row |= {"days": round(count.window.length, 6), "magnitude": count.magnitude}
    row |= {"larger": count.larger, "issued_at": record.issued_at}
    row |= {"data_until": axis.values(record.data_until)[()]}
    late = _days_late(axis, record.issued_at, count.start)
    # Where times are numbers, the clock says nothing, and only data from within the period tells.
    known = late > 0 or record.data_until > count.start + 1e-9
    row |= {"days_late": late, "retrospective": bool(known) if known or axis.dated else None}
    return row | {"npp_version": record.version, "input_sha256": record.source.sha256}


def _days_late(axis: TimeAxis, issued_at: str, start: float) -> float:
    return axis.to_days(issued_at) - start if axis.dated else np.nan


def _count_scores(count: IssuedCount, total: int, rng: np.random.Generator) -> dict[str, Any]:
    sample, censored = count.law.sample()
    low, high = verification.chance_of_any(sample, censored)
    return (
        verification.describe_counts(sample, censored)
        | verification.verify(sample, total, censored)
        | {"pit": verification.randomised_quantile(sample, total, rng)}
        | {"probability": low, "max_probability": high, "brier": (low - (total > 0)) ** 2}
        | {"n_catalogs": len(sample), "n_censored": int(censored.sum())}
    )


def _gridded(issued: IssuedMap, count: IssuedCount, row: dict[str, Any]) -> GriddedForecast:
    """Give the gridded forecast of the events from the count's magnitude."""
    smallest = np.array([count.magnitude], float)
    if issued.bins is not None and issued.by_size is not None:
        kept = issued.bins >= smallest - 1e-6
        if kept.any():
            return GriddedForecast(
                issued.grid, issued.shares, issued.bins[kept], issued.by_size[kept]
            )
    # One event in all the simulations at least, so that none is held impossible.
    expected = np.array([max(row["mean"], 1 / row["n_catalogs"])])
    return GriddedForecast(issued.grid, issued.shares, smallest, expected)


def _joined(scored: list[_Scored], left_out: Rows, newer: _NewerData) -> Verification:
    """Join the records' scores. Of two forecasts of the same, the one issued first counts."""
    firsts: dict[str, str] = {}
    rows: Rows = []
    times: dict[int, Floats] = {}
    maps: dict[int, tuple[Any, MapScore]] = {}
    targets, warnings = set(), []
    for each in sorted(scored, key=lambda each: each.issued_at):
        if each.checksum in firsts:
            reason = f"It is the same as {firsts[each.checksum]}."
            left_out.append({"folder": each.folder, "status": REPEATED, "reason": reason})
            continue
        firsts[each.checksum] = each.folder
        times |= {len(rows) + index: value for index, value in each.times.items()}
        maps |= {len(rows) + index: value for index, value in each.maps.items()}
        for row, target in zip(each.rows, each.targets, strict=True):
            rows.append(row | {"reissue": target in targets})
        targets.update(each.targets)
        left_out += each.left_out
        warnings += [(each.folder, text) for text in each.warnings if each.rows]
    table = table_with_dates(rows) if rows else pd.DataFrame(columns=_WITHOUT_ROWS)
    if rows:
        unused = [name for name in ("series", "magnitude") if table[name].isna().all()]
        table = table.drop(columns=unused).sort_values("start", kind="stable")
    return Verification(
        table,
        pd.DataFrame(left_out, columns=_LEFT_OUT).drop_duplicates(ignore_index=True),
        newer.name,
        list(dict.fromkeys(newer.alerts)),
        list(dict.fromkeys(newer.notes)) + _by_message(warnings),
        times,
        maps,
    )


def _by_message(messages: Iterable[tuple[str, str]]) -> list[str]:
    """Give each message once, after the names of the folders that it concerns."""
    folders: dict[str, list[str]] = {}
    for folder, text in messages:
        folders.setdefault(text, []).append(folder)
    return [
        f"{', '.join(names[:_MOST_NAMED])}"
        + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
        + f": {text}"
        for text, names in folders.items()
    ]
