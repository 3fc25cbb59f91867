"""Decides whether a stored run is the one that a command asks to resume."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from npp.core.model import AnyModel
from npp.errors import require
from npp.evaluation.run import Setting
from npp.io import storage

# A resumed run may differ in these. The data's file and its reader may move, since the content is
# checked.
_MAY_CHANGE = (
    *("resume", "overwrite", "output_dir", "trainer.progress", "require_models", "references"),
    *("data.path", "data._target_", "data.covariates", "data.covariates.path"),
)
# Options of these names say where the work is done, and may change at any depth.
_HARDWARE = ("backend", "device", "accelerator", "memory_gb")
# Earlier releases stored only some options of these sections. Where one is new to the config, the
# plan tells whether it matters, since that holds each model's options and the data's checksum.
_FILLED_IN = ("models.", "data.", "study.")


def require_unchanged(setting: Setting, models: Mapping[str, AnyModel], directory: Path) -> None:
    """Refuse to resume a run whose data, split, seed or options have changed since it began."""
    stored = storage.load(directory / "setting.npz", Setting)
    # The checksums of an earlier release covered less, so they are taken anew from its data.
    # It may lack what that release did not know of, which none of its models then read.
    known = {"location_steps": setting.plan["task"].get("location_steps")}
    plan = stored.plan | {"task": known | stored.task.describe()}
    plan["models"] = {
        name: _in_todays_words(text, models[name]) if name in models else text
        for name, text in plan["models"].items()
    }
    stored = replace(stored, plan=plan)
    if stored.versions.get("npp") != setting.versions.get("npp") and "models" in setting.config:
        # Its config may hold the models' options by earlier names, so the plan alone decides.
        stored = replace(stored, config=stored.config | {"models": setting.config["models"]})
    for kind in ("config", "plan"):
        now, then = (dict(flattened(getattr(s, kind))) for s in (setting, stored))
        changed = [
            key
            for key in now | then
            if _without_hardware(now.get(key)) != _without_hardware(then.get(key))
            and key not in _MAY_CHANGE
            and key.rpartition(".")[2] not in _HARDWARE
            and (key in then or now[key] is not False)  # an option that is new, and switched off
            and (key in then or kind == "plan" or not key.startswith(_FILLED_IN))
        ]
        names = dict.fromkeys("the data" if key.startswith("task.") else key for key in changed)
        require(
            not changed,
            f"The run in {directory} cannot be resumed: {', '.join(list(names)[:6])} changed "
            "since it began.",
        )


def flattened(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """List the leaves of a nested mapping, each with its dotted key."""
    for key, value in node.items():
        if isinstance(value, dict) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _without_hardware(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_hardware(item) for item in value]
    if isinstance(value, dict):
        return {key: _without_hardware(item) for key, item in value.items() if key not in _HARDWARE}
    return value


def _in_todays_words(text: str, model: AnyModel) -> str:
    """Describe a stored model as this version would, and on the hardware of today's `model`.

    It is built anew, so an option that it has gained takes its default, and a renamed one its name.
    """
    try:
        return repr(_rebuilt(ast.parse(text, mode="eval").body, model))
    except (SyntaxError, TypeError, ValueError):  # another model, or options that are not Python
        return text


def _rebuilt(stored: ast.expr, like: Any) -> Any:
    """Build what a parsed `repr` describes. Only the classes that `like` holds are called."""
    if ast.unparse(stored) == repr(like):
        return like
    if isinstance(stored, ast.List):
        return [_rebuilt(*pair) for pair in zip(stored.elts, like, strict=True)]
    if isinstance(stored, ast.Call) and ast.unparse(stored.func) == type(like).__qualname__:
        today = {option.name: getattr(like, option.name) for option in fields(like) if option.init}
        options = {
            str(option.arg): _rebuilt(option.value, today.get(str(option.arg)))
            for option in stored.keywords
        }
        return type(like)(**options | {name: today[name] for name in _HARDWARE if name in today})
    return ast.literal_eval(stored)
