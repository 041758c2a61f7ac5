"""Where the public sets lie. docs/guides/retraining.md says where to get each."""

from dataclasses import dataclass
from pathlib import Path

from priorsep.audio.discovery import find_audio
from priorsep.errors import UserError

SONIC_PI = Path("/usr/share/sonic-pi/samples")
SECTOID = Path("/usr/share/games/fretsonfire/data/songs/sectoid")
PACKAGES = "sonic-pi-samples fretsonfire-songs-sectoid"


def packaged(folder: Path, *patterns: str) -> list[Path]:
    """Return the files of a Debian package that match any of `patterns`."""
    paths = sorted(path for pattern in patterns for path in folder.glob(pattern))
    if not paths:
        raise UserError(f"{folder} is missing; run: apt-get install {PACKAGES}")
    return paths


@dataclass(frozen=True)
class Sets:
    """A folder that holds each set, as its publisher ships it, under a fixed name."""

    root: Path

    def files(self, name: str, pattern: str | None = None) -> list[Path]:
        """Return the set's files that match `pattern` at any depth. Default: all its audio."""
        folder = self.root / name
        paths: list[Path] = []
        if folder.is_dir():
            paths = sorted(folder.rglob(pattern) if pattern else find_audio(folder))
        if not paths:
            raise UserError(
                f"{folder}: no {pattern or 'audio'} here; see docs/guides/retraining.md"
            )
        return paths
