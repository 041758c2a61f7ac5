"""The ffmpeg programs, without which musdb and museval refuse to be imported."""

import shutil

from priorsep.errors import UserError


def require_ffmpeg(package: str) -> None:
    """Say how to get ffmpeg, if `package` is about to fail for lack of it."""
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        raise UserError(
            f"{package} needs ffmpeg and ffprobe on the PATH; install them, for example with "
            "'sudo apt-get install ffmpeg' or 'brew install ffmpeg'"
        )
