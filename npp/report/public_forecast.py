"""Builds the public part of the report of one forecast of earthquakes."""

from dataclasses import replace

import numpy as np

from npp.core.figures import FigureOrTable, Rounded, Table
from npp.data.catalog_task import CatalogTask
from npp.data.space.distances import great_circle_km
from npp.data.space.region import Projection
from npp.data.split import Window
from npp.forecasting.forecast import Forecast
from npp.forecasting.normal_rate import NormalRate, normal_rate
from npp.forecasting.public_text import reservations
from npp.numerics.arrays import Floats
from npp.process.zone import WEEK, epicentres, km_between
from npp.report import uncertain, wording
from npp.report.contents import Report
from npp.report.geography import missing_geography
from npp.report.map_charts import forecast_map, share_map
from npp.report.sites import site_table, with_sites
from npp.report.wording import Clock

# Events that are spread further than this from their centre have no one local time.
_ONE_CLOCK_KM = 1500.0
# A forecast has a likeliest place if half of its events lie this near to it.
_ONE_PLACE_KM = 100.0
_LATEST_EVENTS = 1000
_VERY_UNLIKELY = 0.01


def with_public_part(report: Report, issued: Forecast, task: CatalogTask) -> Report:
    """Give the operator's report a title, an answer, facts and a map that can be passed on."""
    options, periods = issued.options, issued.periods
    name, (window,) = options.leading(list(periods.model)), options.periods(task)
    (row,) = periods[periods.model == name].to_dict("records")
    mapped = options.leading(list(issued.maps)) if issued.maps else None
    centre, normal = _centre(task), _normal(task, window, row["mean"])
    clock, mismatch = Clock.at(task.axis, centre), issued.magnitude_mismatches.get(name)
    chances = uncertain.chances(row, options.n_catalogs)
    counted = uncertain.threshold(task.thresholds.m_target)
    answer = (
        f"In the {_span(options.horizon)} from {clock.spelled(window.start)}, "
        f"{wording.expectation(row, 'earthquake', f' of {counted}')}."
        f"{wording.against_normal(normal, bool(row['n_censored']))}"
        f"{wording.chances(_telling(chances))}"
        f"{reservations(mismatch, issued.alerts)}{wording.whose_forecast(name)}"
    )
    facts = _largest(task, window.start, clock) | _likeliest(issued, mapped)
    facts |= wording.normal_fact(normal) | wording.update_fact(clock, window.end)
    cells = [{"size": size, "chance": chance} for size, chance in chances.items()]
    caption = f"Earthquakes of each size, until {clock.spelled(window.end)}."
    public: list[FigureOrTable] = [Table.of(wording.CHANCES_TITLE, caption, cells)]
    public = public if cells else []
    if issued.sites is not None:
        near = issued.sites[issued.sites.model == mapped]
        source = f"These are from {wording.the_model(mapped)}." if mapped and mapped != name else ""
        period = f"in the next {_span(options.horizon)}"
        public.append(site_table(near, options.n_catalogs, period, source))
    area = "the whole area of the catalog"
    if mapped is not None:
        # Another model's numbers would contradict the answer, so its map gives only shares.
        chart = forecast_map(issued, task, name) if mapped == name else share_map(issued, mapped)
        public.append(with_sites(replace(chart, title="Where"), issued.sites))
        area = "the area within the dashed line on the map"
        if task.located.region.drawn:
            area = "the area of the catalog, which the dashed line on the map encloses"
    in_degrees = "latitude" in task.catalog.details
    warned = f"{name}: {mismatch}"
    notices = [text for text in report.notices if text != warned]
    details, *rest = report.figures_and_tables
    return replace(
        report,
        title=f"Earthquake forecast for the next {_span(options.horizon)}",
        lead=f"The forecast covers {area}.",
        figures_and_tables=[
            replace(details, caption=f"{report.title}. {report.lead} {details.caption}"),
            *public,
            *(item for item in rest if item.title != f"Where: {name}"),
        ],
        notices=notices + (missing_geography() if in_degrees else []),
        answer=answer,
        alerts=report.alerts + [warned] * bool(mismatch),
        facts=facts,
        public=public,
        footer=wording.footer(clock, in_degrees),
    )


def _span(days: float) -> str:
    number, unit = (days, "days") if days > 1 else (24 * days, "hours")
    span = f"{number:,.5g} {unit}"
    return {"7 days": "week", "1 hours": "hour"}.get(span, span)


def _telling(chances: dict[str, Rounded]) -> dict[str, Rounded]:
    """Keep the sizes from the last that is all but certain to the first that is very unlikely."""
    values = np.array([chance.numbers[""] for chance in chances.values()])
    first, last = (values > uncertain.CERTAIN).sum() - 1, (values >= _VERY_UNLIKELY).sum()
    return dict(list(chances.items())[max(first, 0) : last + 1])


def _centre(task: CatalogTask) -> Floats | None:
    """Give the centre of the latest events, if they are in degrees and can share a clock."""
    points, local = epicentres(task.catalog)
    points = points[(np.abs(points) <= [360, 90]).all(axis=1)][-_LATEST_EVENTS:]
    if local or not len(points):
        return None
    around = Projection.around(points)
    centre = np.array([around.longitude, around.latitude])
    km = great_circle_km(points, centre)
    return points[km.argmin()] if np.quantile(km, 0.9) <= _ONE_CLOCK_KM else None


def _normal(task: CatalogTask, window: Window, expected: float) -> NormalRate | None:
    # Before the fit's start, the catalog may be incomplete.
    watched = task.catalog.times[task.catalog.times >= task.split.train_start]
    per_day = expected / (window.end - window.start)
    return normal_rate(task.catalog, task.thresholds.m_target, watched, window.start, per_day)


def _largest(task: CatalogTask, now: float, clock: Clock) -> dict[str, str]:
    events = task.catalog.subset(Window(now - WEEK, now).rows(task.catalog.times))
    if not len(events):
        return {}
    row, (points, local) = int(events.magnitudes.argmax()), epicentres(events)
    where = next(
        iter(wording.bearings(points[row], local)), wording.coordinates(points[row], local)
    )
    parts = [uncertain.magnitude(events.magnitudes[row]), where, clock.spelled(events.times[row])]
    return {"Largest of the past week": ", ".join(filter(None, parts))}


def _likeliest(issued: Forecast, mapped: str | None) -> dict[str, str]:
    if mapped is None:
        return {}
    grid, shares = issued.maps[mapped].grid, issued.maps[mapped].shares
    centres, local = grid.origins + grid.size / 2, grid.region.projection is None
    peak = centres[shares.argmax()]
    distances = km_between(centres, peak, local)
    km = float(np.quantile(distances, 0.5, weights=shares, method="inverted_cdf"))
    # On an ordinary day the highest cell holds very little, and its town must not be singled out.
    if km > _ONE_PLACE_KM:
        return {}
    spread = f". Half of the earthquakes are expected within {uncertain.number(km, 1)} km of there."
    return {"Likeliest place": f"{wording.place(peak, local)}{spread * bool(km)}"}
