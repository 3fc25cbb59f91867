"""Implements `npp download`, which fetches a catalog."""

import datetime
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from npp.data.axis import TimeAxis
from npp.errors import require, require_positive
from npp.io.download.fdsn import download_events
from npp.io.download.http import Client
from npp.io.download.zenodo import ZENODO, fetch_avn


def main(options: Namespace) -> int:
    try:
        _download(options)
    except KeyboardInterrupt:  # the general advice, resume=true, is for runs
        print("npp: interrupted. Run the same command to go on.", file=sys.stderr)
        return 130
    return 0


def _download(options: Namespace) -> None:
    require_positive(timeout=options.timeout)
    client = Client(timeout=options.timeout)
    if options.service == "avn":
        print(f"The catalog is at {fetch_avn(options.zenodo or ZENODO, client)}; data=avn uses it.")
        return
    require(options.start, "Give the period with --start, and --end unless it runs until now.")
    path = Path(options.output).expanduser()
    require(
        options.overwrite or not path.exists(),
        f"{path} exists. Choose another --output, or add --overwrite.",
    )
    axis: Any = TimeAxis()
    moments = {
        "--start": options.start,
        "--end": options.end or datetime.datetime.now(datetime.UTC).replace(microsecond=0),
    }
    start, end = (axis.values(axis.to_days(value, name)).item() for name, value in moments.items())
    filters = dict(
        zip(
            ("minlatitude", "maxlatitude", "minlongitude", "maxlongitude"),
            options.box or (),
            strict=False,
        )
    )
    filters |= dict(zip(("mindepth", "maxdepth"), options.depth or (), strict=False))
    filters |= {} if options.min_magnitude is None else {"minmagnitude": options.min_magnitude}
    n_events = download_events(options.service, start, end, path, filters, options.limit, client)
    print(
        f"Wrote {n_events:,} events to {path}"
        if n_events
        else "The service has no such events; nothing was written."
    )
