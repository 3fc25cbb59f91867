"""Parses the `npp` command. A subcommand is imported only when called, so `--help` is instant."""

import argparse
import atexit
import gc
import sys
from collections.abc import Sequence
from importlib import import_module

from npp import __version__
from npp.cli.messages import log_to_stderr, print_any_character
from npp.errors import InputError, NppError

_EXAMPLE = """\
examples:
  npp run
  npp run data=file data.path=catalog.csv data.m_cut=2 data.m_target=3
  npp run 'models=[etas,npp]' models.npp.window=20 --config
  npp run data=sequences data.path=sequences.csv
  npp aftershocks catalog.csv
  npp aftershocks catalog.csv backtest.start=2012-01-01 backtest.magnitude=5
  npp verify issued data.path=newer.csv
"""
_CONFIGURED = {
    "run": "fit models, score them on the test period and write a report",
    "fit": "fit models to all the data, without a test period",
    "forecast": "forecast from simulated catalogs, once or in a rolling experiment",
    "aftershocks": "write an advisory for the most active sequence of a catalog, or backtest them",
    "verify": "score issued forecasts and advisories against what then happened",
    "simulate": "write a synthetic catalog",
    "floatcsep": "forecast as a model of a floatCSEP experiment",
}


def _add_import(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--import",
        dest="modules",
        action="append",
        default=[],
        metavar="MODULE",
        help="a module that defines a model, an encoder or a decoder of your own",
    )


def _add_figures(command: argparse.ArgumentParser) -> None:
    text = "also save the page's figures in this format, and its tables as CSV"
    command.add_argument("--figures", choices=("pdf", "svg", "png"), help=text)


def _import_own_modules(modules: list[str]) -> None:
    """Import the user's modules, which a stored run never does by itself."""
    for module in modules:
        try:
            import_module(module)
        except (ImportError, TypeError, ValueError) as error:
            raise InputError(f"{module} cannot be imported: {error}.") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="npp",
        description="Fit neural and classical point processes, and learn which forecasts better.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"npp {__version__}")
    parser.set_defaults(modules=[], figures=None)  # for the commands that lack these flags
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in _CONFIGURED.items():
        command = commands.add_parser(name, help=text, description=text)
        if name == "aftershocks":
            command.add_argument("file", metavar="FILE")
        if name == "verify":
            text = "the folder of a forecast or an advisory, or one that holds many"
            command.add_argument("folders", nargs="*", metavar="DIR", help=text)
        if name == "floatcsep":
            command.add_argument("folder", metavar="DIR", help="the model's folder")
        command.add_argument(
            "overrides", nargs="*", metavar="KEY=VALUE", help="changes to the config"
        )
        command.add_argument("--config", action="store_true", help="show every option, and stop")
        command.add_argument(
            "--config-dir", metavar="DIR", help="a folder with configs of your own"
        )
        _add_import(command)
        if name not in ("simulate", "floatcsep"):  # which write no page
            _add_figures(command)
        if name in ("run", "fit"):
            command.add_argument(
                "-m", "--multirun", action="store_true", help="sweep, as in seed=0,1,2"
            )

    report = commands.add_parser(
        "report", help="rebuild the report of a run, or merge those of many"
    )
    report.add_argument("directories", nargs="+", metavar="DIR")
    report.add_argument("-o", "--output", metavar="FILE", help="where to write the page")
    _add_import(report)
    _add_figures(report)

    inspect = commands.add_parser("inspect", help="show what is read from a file")
    inspect.add_argument("file", metavar="FILE")
    inspect.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="reader options, as magnitude_column=ML"
    )
    inspect.add_argument("--json", action="store_true", help="print JSON")
    inspect.add_argument("--plot", metavar="IMAGE", help="draw the catalog to a PNG, PDF or SVG")

    download = commands.add_parser("download", help="fetch a catalog")
    download.add_argument(
        "service",
        help="usgs, ingv, scedc, emsc, geonet, nrcan or an FDSN address; or avn (Tan et al. 2021)",
    )
    download.add_argument("--start", metavar="DATE", help="in UTC")
    download.add_argument("--end", metavar="DATE", help="default: now")
    download.add_argument("--box", nargs=4, type=float, metavar=("SOUTH", "NORTH", "WEST", "EAST"))
    download.add_argument("--depth", nargs=2, type=float, metavar=("FROM", "TO"), help="in km")
    download.add_argument("--min-magnitude", type=float, metavar="M")
    download.add_argument("-o", "--output", default="catalog.txt", metavar="FILE")
    download.add_argument("--overwrite", action="store_true")
    download.add_argument("--limit", type=int, default=10_000, help="events to ask for at a time")
    download.add_argument("--timeout", type=float, default=120.0, metavar="SECONDS")
    download.add_argument("--zenodo", metavar="ADDRESS", help="a mirror of Zenodo, for avn")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with `sys.argv`, and give its exit code."""
    print_any_character()
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    # argparse cannot collect KEY=VALUE words on both sides of a flag.
    if rest and ("overrides" not in options or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        options.overrides += rest
    log_to_stderr()
    if arguments is None:  # the process is ours, and searching torch's objects for cycles is slow
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        _import_own_modules(options.modules)
        return import_module(f"npp.cli.{options.command}").main(options) or 0
    except (NppError, OSError) as error:
        print(f"npp: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("npp: error: Out of memory. Ask for less, or raise data.m_cut.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(
            "npp: interrupted. A run continues with resume=true and its output_dir.",
            file=sys.stderr,
        )
        return 130
