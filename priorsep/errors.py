"""Errors that the command line shows as one line, without a traceback."""

import difflib
import traceback
from collections.abc import Iterable


class UserError(ValueError):
    """A mistake in a file or a setting. The message names it, the cause and the remedy."""


class DivergenceError(UserError):
    """A loss or a solver left the finite numbers."""


def check_choice(what: str, value: str, choices: Iterable[str]) -> None:
    """Raise a `UserError` that lists the choices unless `value` is one of them."""
    options = list(choices)
    if value not in options:
        close = difflib.get_close_matches(str(value), options, n=1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        raise UserError(f"unknown {what} '{value}'.{hint} Choose from: {', '.join(options)}")


def check_range(low: float, high: float, **values: float | None) -> None:
    """Raise a `UserError` that names the first keyword outside [low, high]. None passes."""
    for name, value in values.items():
        if value is not None and not low <= value <= high:
            raise UserError(f"{name} is {value}; set it between {low:g} and {high:g}")


def one_line(error: BaseException) -> str:
    """Return the error's message without its line breaks."""
    return " ".join(str(error).split()) or type(error).__name__


def raised_in_import(error: BaseException) -> bool:
    """Tell whether an import failed in the module's own code, and not for a wrong name."""
    frames = list(traceback.walk_tb(error.__traceback__))[1:]
    return any(frame.f_code.co_name == "<module>" for frame, _ in frames)
