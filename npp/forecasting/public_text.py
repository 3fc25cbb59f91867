"""Words what the public is told of a forecast's limits, on its page and in its files."""

from npp.forecasting.magnitude_check import MagnitudeMismatch

DISCLAIMER = (
    "This comes from research software and is no official warning. Follow the advice of your "
    "national seismological agency and civil protection authority."
)


def reservations(mismatch: MagnitudeMismatch | None, alerts: list[str]) -> str:
    """Tell the public, without the operator's reasons, that the answer is in doubt."""
    chances = f" The chances of large earthquakes are {mismatch.verdict}." if mismatch else ""
    return chances + " This forecast is less reliable than usual." * bool(alerts)
