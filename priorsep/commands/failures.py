"""One line for a failure, with the setting to change where a device was too small."""

import re
from pathlib import Path

from priorsep.errors import UserError
from priorsep.runtime.memory import is_out_of_memory

SCORING = (
    "--data.test_length, or the solver's --model.solver.chunk_seconds, --model.solver.chains or "
    "--model.solver.candidates; for notes, --model.search.chunk_frames"
)
#: What to lower, by command.
SETTINGS = {
    "fit": "--data.batch_size (--trainer.accumulate_grad_batches makes up for it) or "
    "--data.crop_length",
    "validate": "--data.batch_size or --data.crop_length",
    "test": SCORING,
    "predict": SCORING,
    "separate": "--set chunk_seconds=SECONDS, --chains or --set candidates=COUNT",
    "restore": "--set chunk_seconds=SECONDS",
    "transcribe": "--set chunk_frames=COUNT or --set components=COUNT",
    "sample": "--count or --seconds",
}


def explain_limit(error: BaseException, command: str) -> str:
    """Return the line for a device's lack of memory or of float64; nothing for other errors."""
    if is_out_of_memory(error):
        size = re.search(r"[Tt]ried to allocate ([\d.]+ \w+)", str(error))
        asked = f" when {size[1]} more were needed" if size else ""
        remedy = f"lower {SETTINGS[command]}" if command in SETTINGS else "free some"
        return f"out of memory{asked}; {remedy}"
    if "MPS" in str(error) and "float64" in str(error):
        flag = "--device" if command in ("separate", "restore", "transcribe", "sample") else None
        return f"this needs float64, which MPS lacks; pass {flag or '--trainer.accelerator'} cpu"
    return ""


def failure_line(path: Path, error: Exception, command: str) -> str:
    """Describe in one line why work on `path` failed, whether or not the error was foreseen."""
    text = " ".join(str(error).splitlines())
    if limit := explain_limit(error, command):
        text = limit
    elif not isinstance(error, UserError | OSError):
        text = f"unexpected {type(error).__name__}" + (f": {text[:300]}" if text else "")
    return text if text.startswith(str(path)) else f"{path}: {text}"
