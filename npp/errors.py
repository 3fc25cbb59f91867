"""These errors carry all that a user needs, so the command line shows no traceback for them."""

from collections.abc import Iterable


class NppError(Exception):
    """This is the base class of every expected failure."""


class InputError(NppError, ValueError):
    """A file, an option or a request cannot be used as given."""


class FitError(NppError, RuntimeError):
    """A model could not be fitted, scored or simulated."""


def require(condition: object, message: str) -> None:
    """Raise `InputError(message)` unless the condition holds."""
    if not condition:
        raise InputError(message)


def require_choice(option: str, value: object, choices: Iterable[object]) -> None:
    """Raise an `InputError` that lists the choices unless `value` is one of them."""
    allowed = list(choices)
    require(value in allowed, f"{option} is {value!r}; choose from {', '.join(map(str, allowed))}.")


def require_positive(**options: float | None) -> None:
    """Raise an `InputError` naming the first option that is set and not above zero."""
    for name, value in options.items():
        require(value is None or value > 0, f"{name} must be above 0, not {value}.")
