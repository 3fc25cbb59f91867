"""Guards a command's output folder: it has one writer, and a failed overwrite loses nothing."""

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
    """Lock the folder. With `overwrite`, its earlier `outputs` are restored if the block fails."""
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


def has_output_set_aside(directory: Path) -> bool:
    """Say whether this command, or an interrupted one before it, has set earlier output aside.

    That output is deleted when the block of `output_folder` ends without an error.
    """
    return (directory / SET_ASIDE).exists()


def _new_folder() -> Path:
    """Create a folder named by the time. Two commands in the same second get one each."""
    stamp = datetime.datetime.now().strftime("%Y-%m-%d_%H-%M-%S")
    for n in count():
        folder = _OUTPUTS / (f"{stamp}_{n}" if n else stamp)
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder


@contextmanager
def _set_aside(directory: Path, outputs: Outputs | None) -> Iterator[None]:
    """Move the outputs away for the time of the block, and delete them only if it succeeds."""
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
        # After any other failure the new run may be resumed, so its files stay where they are.
        if kept := sorted(aside.parent.glob("*")):
            log.warning("The earlier output is kept in %s.", ", ".join(map(str, kept)))
        raise
    shutil.rmtree(aside.parent, ignore_errors=True)


def _move(names: list[Path], source: Path, target: Path) -> None:
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).replace(target / name)
