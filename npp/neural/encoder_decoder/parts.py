"""This module lists the encoders and the decoders by name, and finds and builds a user's own."""

import importlib
import inspect
from collections.abc import Mapping
from typing import Any, TypeVar

from npp.errors import InputError, require
from npp.neural.decoders.base import Decoder
from npp.neural.decoders.intensities import DecayingIntensity, ExponentialIntensity, LinearIntensity
from npp.neural.decoders.mixtures import LogNormalMixture, WeibullMixture
from npp.neural.decoders.monotone import CumulativeHazard
from npp.neural.encoders.base import Encoder
from npp.neural.encoders.continuous import ContinuousLSTM
from npp.neural.encoders.recurrent import Recurrent
from npp.neural.encoders.transformer import Transformer

Part = TypeVar("Part", Encoder, Decoder)

CHOICES: dict[type, dict[str, Any]] = {
    Encoder: {
        "recurrent": Recurrent,
        "continuous_lstm": ContinuousLSTM,
        "transformer": Transformer,
    },
    Decoder: {
        "cumulative_hazard": CumulativeHazard,
        "lognormal": LogNormalMixture,
        "weibull": WeibullMixture,
        "exponential": ExponentialIntensity,
        "intensity": DecayingIntensity,
        "linear_intensity": LinearIntensity,
    },
}


def _path(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def name_of(choice: Any, base: type) -> str:
    """Check a choice of part, and give it as text: a name in `CHOICES`, or an import path."""
    if isinstance(choice, type) and issubclass(choice, base):
        return _path(choice)
    require(
        isinstance(choice, str) and (choice in CHOICES[base] or "." in choice),
        f"{base.__name__.lower()} is {choice!r}; choose from {', '.join(CHOICES[base])}, or give "
        f"the import path of your own subclass of npp.{base.__name__}.",
    )
    return choice


def find(name: str, base: type[Part], may_import: bool = False) -> type[Part]:
    """Find a part's class. A name from a stored model must not cause an import, which runs code."""
    if name in CHOICES[base]:
        return CHOICES[base][name]
    known: list[type[Part]] = [base]
    for kind in known:
        known += kind.__subclasses__()
    # A notebook may have defined the class more than once.
    if found := next((kind for kind in reversed(known) if _path(kind) == name), None):
        return found
    module, _, attribute = name.rpartition(".")
    require(may_import, f"The class {name} is not known. Import {module} first, or pass --import.")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be imported: {error}.") from None
    require(
        found in known or (isinstance(found, type) and issubclass(found, base)),
        f"{name} is not a subclass of npp.{base.__name__}.",
    )
    return found


def build(kind: type[Part], offered: Mapping[str, Any], own: Mapping[str, Any]) -> Part:
    """Build a part from its `own` options, and from those of the `offered` ones that it names."""
    signature = inspect.signature(kind)
    options = {name: offered[name] for name in signature.parameters if name in offered} | dict(own)
    try:
        signature.bind(**options)
    except TypeError as error:
        raise InputError(f"{kind.__name__} cannot be built from its options: {error}.") from None
    return kind(**options)
