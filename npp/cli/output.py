"""A command's output folder: one writer at a time, and nothing lost to a refused overwrite."""

import datetime
import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from npp.cli.building import check_type
from npp.errors import NppError, require
from npp.evaluation.folder import SET_ASIDE, check_overwrite_or_resume, remove
from npp.evaluation.locking import locked

log = logging.getLogger(__name__)

# Lists the files and folders that a command has written to a folder.
Outputs = Callable[[Path], list[Path]]

_OUTPUTS = Path("outputs")


@contextmanager
def output_folder(config: dict[str, Any], outputs: Outputs) -> Iterator[Path]:
    """Hold the folder. With `overwrite`, its earlier `outputs` come back if the block fails."""
    check_type("overwrite", config["overwrite"], bool)
    resume = config.get("resume", False)
    check_overwrite_or_resume(config["overwrite"], resume)
    given = config["output_dir"] is not None
    require(given or not resume, "resume=true needs the output_dir of the run to continue.")
    had_outputs = _OUTPUTS.exists()
    directory = Path(config["output_dir"]).expanduser() if given else _new_folder()
    try:
        with locked(directory), _set_aside(directory, outputs if config["overwrite"] else None):
            yield directory
    finally:
        if not given:  # a refused command leaves no empty folders
            with suppress(OSError):
                directory.rmdir()
                if not had_outputs:
                    _OUTPUTS.rmdir()


def is_replacing(directory: Path) -> bool:
    """Say whether earlier results are set aside, and would come back after an error."""
    return (directory / SET_ASIDE).exists()


def _new_folder() -> Path:
    """Making it is what claims it, so two commands of one second get a folder each."""
    stamp = datetime.datetime.now().strftime("%Y-%m-%d_%H-%M-%S")
    for n in count():
        folder = _OUTPUTS / (f"{stamp}_{n}" if n else stamp)
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder


@contextmanager
def _set_aside(directory: Path, outputs: Outputs | None) -> Iterator[None]:
    names = [path.relative_to(directory) for path in outputs(directory)] if outputs else []
    # What an interrupted command has set aside stays too, until one succeeds.
    aside = next(path for n in count() if not (path := directory / SET_ASIDE / str(n)).exists())
    _move(names, directory, aside)
    try:
        yield
    except BaseException as error:
        if outputs and names and isinstance(error, NppError):
            remove(outputs(directory))
            _move(names, aside, directory)
            shutil.rmtree(aside)
            with suppress(OSError):
                aside.parent.rmdir()
        elif names:  # the new run may be resumed, so it keeps its place
            log.warning("The earlier output is kept in %s.", aside)
        raise
    shutil.rmtree(aside.parent, ignore_errors=True)


def _move(names: list[Path], source: Path, target: Path) -> None:
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).replace(target / name)
