"""Wording, in one line, what Lightning and the compiler object to."""

import traceback
from pathlib import Path

import lightning

from priorsep.errors import UserError
from priorsep.runtime.memory import is_out_of_memory


def one_line(error: BaseException) -> str:
    """Return the error's message without its line breaks."""
    return " ".join(str(error).split()) or type(error).__name__


def as_user_error(error: Exception) -> UserError | None:
    """Return the line for a deliberate objection to the settings; None for a real fault."""
    if isinstance(error, UserError | OSError) or is_out_of_memory(error):
        return None
    origin = traceback.extract_tb(error.__traceback__)[-1]
    inside = Path(origin.filename).is_relative_to(Path(lightning.__file__).parent)
    if inside and (origin.line or "").startswith("raise "):
        return UserError(f"trainer settings: {one_line(error)}")
    if isinstance(error, ModuleNotFoundError):
        return UserError(f"{one_line(error)}; install it, or remove the setting that needs it")
    by_compiler = type(error).__module__.startswith(("torch._dynamo", "torch._inductor"))
    if by_compiler or "torch.compile" in str(error):
        cause = str(error).strip().partition("\n\n")[0]
        return UserError(f"compile: {' '.join(cause.split())}; run without --compile")
    return None
