"""Keeps the import paths and the names of earlier releases working.

Nothing in the package uses them. When a module moves or a released name changes, list it here.
"""

import functools
import importlib
import importlib.abc
import importlib.machinery
import operator
import re
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

Target = TypeVar("Target", bound=Callable[..., Any])

# A package's entry holds for the modules in it too, unless they have an entry of their own.
MOVED_MODULES = {
    "baselines.dthp.exhibits": "baselines.dthp.figures",
    "baselines.etas.bayes.exhibits": "baselines.etas.bayes.figures",
    "baselines.etas.space.synthetic": "baselines.etas.synthetic",
    "baselines.renewal.exhibits": "baselines.renewal.figures",
    "npp.arrays": "npp.numerics.arrays",
    "npp.commands": "npp.cli",
    "npp.count_model": "npp.core.count_model",
    "npp.data.download": "npp.io.download",
    "npp.data.reading": "npp.io.reading",
    "npp.data.space.placing": "npp.data.space.locations",
    "npp.evaluation.scores": "npp.core.scoring",
    "npp.exhibits": "npp.core.figures",
    "npp.forecasting.zone": "npp.process.zone",
    "npp.model": "npp.core.model",
    "npp.neural.anchored": "npp.neural.neural_etas",
    "npp.neural.datamodule": "npp.neural.training.data",
    "npp.neural.encoder": "npp.neural.encoder_decoder.on_catalogs",
    "npp.neural.locations": "npp.neural.neural_space",
    "npp.neural.locations.joined": "npp.neural.neural_space.model",
    "npp.neural.recast": "npp.neural.encoder_decoder.named",
    "npp.neural.recurrent": "npp.neural.encoder_decoder",
    "npp.neural.recurrent.model": "npp.neural.encoder_decoder.named",
    "npp.neural.stockman": "npp.neural.encoder_decoder.named",
    "npp.numerics.triggering": "npp.process.experts",
    "npp.on_device": "npp.core.on_device",
    "npp.record_model": "npp.core.record_model",
    "npp.runtime": "npp.core.runtime",
    "npp.scoring": "npp.core.scoring",
    "npp.simulation": "npp.core.simulation",
    "npp.smoothed_map": "npp.process.smoothed_map",
    "npp.space_model": "npp.core.space_model",
    "npp.storage": "npp.io.storage",
    "npp.stored_classes": "npp.io.stored_classes",
    "npp.triggering": "npp.process.experts",
}

# By the path of today's module: each released name, and the "module:name" that it has now.
MOVED_NAMES = {
    "npp.core.figures": {"Exhibit": "npp.core.figures:FigureOrTable"},
    "npp.core.scoring": {"score": "npp.core.model:Model.score"},
    "npp.forecasting.advisory": {"Situation": "npp.forecasting.zone_counts:AdvisoryInput"},
    "npp.process.experts": {
        "SpaceTriggering": "npp.process.experts:SpaceTimeParameters",
        "Triggering": "npp.process.experts:ExpertRate",
    },
    "npp.neural": {
        "datamodule": "npp.neural.training:data",
        "encoder": "npp.neural.encoder_decoder:on_catalogs",
        "recast": "npp.neural.encoder_decoder:named",
    },
    "npp.neural.encoders.recurrent": {
        "EncoderNetwork": "npp.neural.encoder_decoder.on_catalogs:EncoderNetwork"
    },
    "npp.neural.neural_etas": {"NeuralETAS": "npp.neural.neural_etas.model:NeuralETAS"},
}


def path_today(released_path: str) -> str | None:
    """Give the import path of a module that has moved, and None for any other."""
    package, within = released_path, ""
    while package and package not in MOVED_MODULES:
        package, _, last = package.rpartition(".")
        within = f".{last}{within}"
    return MOVED_MODULES[package] + within if package else None


class _AliasLoader(importlib.abc.Loader):
    """Lets a released path stand for the very module of today, so that no class exists twice."""

    def __init__(self, path: str) -> None:
        self._path = path

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._path)


class _ReleasedPathFinder(importlib.abc.MetaPathFinder):
    """Tells Python's import system about `MOVED_MODULES` and `MOVED_NAMES`."""

    def find_spec(
        self, name: str, path: Any = None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if today := path_today(name):
            return importlib.machinery.ModuleSpec(name, _AliasLoader(today))
        if name in MOVED_NAMES and (spec := importlib.machinery.PathFinder.find_spec(name, path)):
            spec.loader = _LoaderWithMovedNames(name, str(spec.origin))
            return spec
        return None


class _LoaderWithMovedNames(importlib.machinery.SourceFileLoader):
    """Loads a module as usual, and lets it answer to its entries in `MOVED_NAMES` too."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = functools.partial(_moved_name, self.name)


def _moved_name(module: str, name: str) -> Any:
    if name not in MOVED_NAMES[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, name_today = MOVED_NAMES[module][name].partition(":")
    return operator.attrgetter(name_today)(importlib.import_module(home))


def install_aliases() -> None:
    """Make the released import paths importable. `npp` calls this as it is imported."""
    sys.meta_path.insert(0, _ReleasedPathFinder())


def renamed_arguments(**names_today: str) -> Callable[[Target], Target]:
    """Let a function take keywords by their released names too, given as `released="today"`."""

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def with_names_of_today(*arguments: Any, **keywords: Any) -> Any:
            for released in names_today.keys() & keywords.keys():
                keywords[names_today[released]] = keywords.pop(released)
            return function(*arguments, **keywords)

        return with_names_of_today

    return decorate


def renamed_fields(**names_today: str) -> Callable[[Target], Target]:
    """Let a dataclass take and give fields by their released names, given as `released="today"`.

    Stored files that hold the released names open through this too.
    """

    def decorate(kind: Any) -> Any:
        kind.__init__ = renamed_arguments(**names_today)(kind.__init__)
        for released, today in names_today.items():
            setattr(kind, released, _field_alias(today))
        return kind

    return decorate


def moved_attributes(**paths_today: str) -> Callable[[Target], Target]:
    """Keep attributes that have moved to another object, given as `released="owner.name"`."""

    def decorate(kind: Any) -> Any:
        for released, path in paths_today.items():
            setattr(kind, released, property(operator.attrgetter(path)))
        return kind

    return decorate


def _field_alias(name: str) -> property:
    return property(lambda self: getattr(self, name), lambda self, to: setattr(self, name, to))


def renamed_methods(**names_today: str) -> Callable[[Target], Target]:
    """Let methods be called and overridden by their released names, given as `released="today"`."""

    def define_both_names(kind: type) -> None:
        for released, today in names_today.items():
            if method := vars(kind).get(today) or vars(kind).get(released):
                setattr(kind, today, method)
                setattr(kind, released, method)

    def decorate(base: Any) -> Any:
        def on_subclass(kind: Any, **keywords: Any) -> None:
            super(base, kind).__init_subclass__(**keywords)
            define_both_names(kind)

        define_both_names(base)
        base.__init_subclass__ = classmethod(on_subclass)
        return base

    return decorate


def renamed_choices(option: str, **names_today: str) -> Callable[[Target], Target]:
    """Let a dataclass's list `option` hold released choices, given as `released="today"`."""

    def decorate(kind: Any) -> Any:
        check_options = kind.__post_init__

        def with_names_of_today(self: Any) -> None:
            setattr(self, option, [names_today.get(name, name) for name in getattr(self, option)])
            check_options(self)

        kind.__post_init__ = with_names_of_today
        return kind

    return decorate


def renamed_weights(**names_today: str) -> Callable[[Target], Target]:
    """Let a torch module load weights by their released names, given as `released="today"`.

    A name is one of the dotted parts of a key in the module's state dict.
    """
    return _with_keys_of_today(
        lambda key: ".".join(names_today.get(name, name) for name in key.split("."))
    )


def moved_weights(keys_today: dict[str, str]) -> Callable[[Target], Target]:
    """Let a torch module load weights by whole released keys, given as regular expressions."""

    def key_today(key: str) -> str:
        matches = ((re.fullmatch(released, key), today) for released, today in keys_today.items())
        return next((match.expand(today) for match, today in matches if match), key)

    return _with_keys_of_today(key_today)


def _with_keys_of_today(key_today: Callable[[str], str]) -> Callable[[Target], Target]:
    def decorate(kind: Any) -> Any:
        load = kind._load_from_state_dict

        def with_names_of_today(self: Any, state: dict[str, Any], prefix: str, *rest: Any) -> None:
            for key in [key for key in state if key.startswith(prefix)]:
                state[prefix + key_today(key[len(prefix) :])] = state.pop(key)
            load(self, state, prefix, *rest)

        kind._load_from_state_dict = with_names_of_today
        return kind

    return decorate


def upgrade_checkpoint(checkpoint: dict[str, Any], early_stopping: Any) -> None:
    """Let training resume from a released checkpoint, whose buffers held early stopping's state."""
    buffers = checkpoint["state_dict"]
    if "marked_loss" in buffers:
        waited = int(buffers["epochs_done"] - buffers.pop("marked_epochs"))
        state = {"best_score": buffers.pop("marked_loss"), "wait_count": waited}
        early_stopping.load_state_dict(early_stopping.state_dict() | state)
        buffers["stopped_early"] = buffers["epochs_done"] < 0
