"""What an output was made from, and how that differs from what its stage says now."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.checksums import checksum, digest
from priorsep.experiments.reading import Stage
from priorsep.files import write_json
from priorsep.recipes import dotted, given_settings, read_yaml

FORMAT = 1
#: Settings of a `fit` that do not change its model.
HARMLESS = re.compile(
    r"(wandb|separation)\..*|ckpt_path|checkpoint\.(every_minutes|requeue)|data\.(num_workers|cache\w*)"
    r"|trainer\.(default_root_dir|enable_progress_bar|log_every_n_steps)"
)
#: Settings that may name what a `fit` reads.
READS = re.compile(r"model\..*|data\.(?!test_root).*")
UNSET = "not set"


class StaleError(UserError):
    """An earlier output is not that of its stage as it stands now."""

    def __init__(self, path: Path | str, changes: list[str]) -> None:
        named = "; ".join(changes[:3]) + (f"; and {len(changes) - 3} more" if changes[3:] else "")
        super().__init__(f"{path} is out of date: {named}. Pass --redo to make it anew")


@dataclass
class Stamp:
    """What an output was made from.

    Attributes:
        experiment: The one that made it.
        settings: As text, by name.
        inputs: The checksums of what it read, by the setting or the path that names it.
        before: The checksums of the earlier scripts whose outputs are unknown.
        content: The checksum of the output, once it is finished.
    """

    experiment: str
    settings: dict[str, str]
    inputs: dict[str, str] = field(default_factory=dict)
    before: dict[str, str] = field(default_factory=dict)
    content: str = ""

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """Return the stamp in this file, if the file exists."""
        if not path.is_file():
            return None
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            fields = json.loads(path.read_bytes())
            if fields.pop("format") <= FORMAT:
                return cls(**fields)
        raise UserError(f"{path} is damaged or from a later release; delete it, or upgrade")

    def write(self, path: Path) -> None:
        write_json(path, {"format": FORMAT, **vars(self)})

    def changed_settings(self, settings: Mapping[str, str]) -> Iterator[str]:
        """Name each setting that differs, other than the path of an input that has only moved."""
        for key in self.settings | dict(settings):
            old = self.settings.get(key, UNSET)
            new = settings.get(key, UNSET)
            if old != new and not (key in self.inputs and self.inputs[key] == checksum_of(new)):
                yield f"{key} was {old} and is now {new}"

    def changes(self, now: "Stamp") -> list[str]:
        """Name all that differs. A path where nothing was at first is an output, and no input."""
        if settings := list(self.changed_settings(now.settings)):
            return settings
        inputs = [key for key in self.inputs if self.inputs[key] != now.inputs.get(key)]
        scripts = [k for k in self.before | now.before if self.before.get(k) != now.before.get(k)]
        return [
            *(f"{now.settings.get(key, key)} has changed" for key in inputs),
            *(f"the stage `{name}` before it has changed" for name in scripts),
        ]


def checksum_of(value: str) -> str:
    """Return the checksum of the paths that a setting names, with their last names, or ""."""
    paths = map(footprint.local_path, footprint.texts(value))
    found = [(path.name, content) for path in paths if (content := checksum(path))]
    return digest(found) if found else ""


def _as_text(settings: Mapping[str, object]) -> dict[str, str]:
    """Spell each value as a flag would, so that it may move between a recipe and a stage."""
    texts = {}
    for key, value in settings.items():
        text = value if isinstance(value, str) else json.dumps(value, default=str)
        if re.fullmatch(r"-?\d+(\.\d*)?e[-+]?\d+", text):
            text = str(float(text))
        if not HARMLESS.fullmatch(key):
            texts[f"{key}.class_path" if key in ("model", "data") else key] = text
    return texts


def fit_settings(stage: Stage) -> dict[str, str]:
    """Return the settings that a `fit` trains with, from its recipes and flags."""
    return _as_text(given_settings(stage.words()))


def _same(key: str, stored: str, given: str) -> bool:
    """Compare a setting with what the parser made of it."""
    if key.endswith("class_path"):
        return stored.rpartition(".")[2] == given.rpartition(".")[2]
    with suppress(ValueError):
        return float(stored) == float(given)
    return "{" in stored or re.sub(r'"|\.0\b', "", stored) == re.sub(r'"|\.0\b', "", given)


def changed_since_configs(run: Path, settings: Mapping[str, str]) -> list[str]:
    """Name each setting that differs from the configs of a run that has no stamp."""
    configs = sorted(run.glob("config*.yaml"))
    changes = [] if configs else ["it has no config.yaml that tells its settings"]
    for path in configs:
        config = read_yaml(path)
        stored = _as_text(dotted(config if isinstance(config, dict) else {}))
        for name, given in settings.items():
            key = re.sub(r"^(model\.network\.)\w+\.", r"\1", name)  # A config stores no groups.
            if key in stored and not _same(key, stored[key], given):
                changes.append(f"{key} was {stored[key]} and is now {given}")
    return list(dict.fromkeys(changes))
