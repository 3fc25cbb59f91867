"""Turns the config's section `trainer` into a `Runtime`, and passes the rest on to Lightning."""

import difflib
import inspect
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from typing import Any

from npp.cli.building import build, call
from npp.core.runtime import Runtime
from npp.errors import InputError, require

_OWN = [each.name for each in fields(Runtime) if each.name != "lightning"]


def build_runtime(section: Mapping[str, Any]) -> Runtime:
    """Check every option now. Callbacks and loggers are built anew for each fit."""
    own = {name: value for name, value in section.items() if name in _OWN}
    if (scheduler := own.get("scheduler")) is not None:
        require(
            isinstance(scheduler, Mapping) and "_target_" in scheduler,
            "trainer.scheduler needs a class, as in "
            "trainer.scheduler={_target_:torch.optim.lr_scheduler.StepLR,step_size:5}.",
        )
        own["scheduler"] = build({**scheduler, "_partial_": True}, "trainer.scheduler")
    if others := {name: value for name, value in section.items() if name not in _OWN}:
        _require_known(others)
        own["lightning"] = partial(build, others, "trainer")
    return call(Runtime, own, "trainer")


def _require_known(options: Mapping[str, Any]) -> None:
    from lightning import Callback, Trainer  # which takes seconds
    from lightning.pytorch.loggers import Logger

    known = [*_OWN, *inspect.signature(Trainer).parameters]
    for name in (name for name in options if name not in known):
        close = difflib.get_close_matches(name, known, 1)
        hint = f"Did you mean trainer.{close[0]}?" if close else "Lightning's Trainer has none too."
        raise InputError(f"There is no option trainer.{name}. {hint}")
    built = build(options, "trainer")
    for name, kind in (("callbacks", Callback), ("logger", Logger)):
        given = built.get(name)
        require(
            all(
                isinstance(each, kind | bool | None)
                for each in (given if isinstance(given, list) else [given])
            ),
            f"trainer.{name} must be a {kind.__name__} of Lightning's, or a list of them, each "
            "written as {_target_:CLASS,OPTION:VALUE}.",
        )
