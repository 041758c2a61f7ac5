"""The stored sizes of the papers' recipes, and the settings under which each holds."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from priorsep.files import read_text
from priorsep.recipes import parse_value

FILE = Path(__file__).with_name("estimates.json")
FORMAT = 1
#: Settings that name the stored models which a recipe holds in memory.
INPUTS = ("model.models", "model.priors", "model.codec")
#: The data's settings that shape an example in training, and a test item.
TRAINING_DATA = ("source", "sources", "sample_rate", "crop_length", "pieces", "*est_note")
TEST_DATA = ("sample_rate", "test_length", "channels")
#: Settings under `model` that change no size. Any other makes an estimate void.
HARMLESS = (
    *("init_from", "initialisation", "token_hours", "network.noise_level", "elbo.*", "alone.*"),
    *("scoring.*", "search.*", "comparison.*", "compare_with", "independence.adversary_lr"),
    *("optimization.*lr", "optimization.*steps", "optimization.schedule", "optimization.stair*"),
    *("optimization.beta?", "optimization.weight_decay"),
    *("solver.steps", "solver.gamma", "solver.schedule", "solver.levels", "solver.sigma"),
    *("solver.annealing.*", "solver.rate", "solver.eta"),
)


@dataclass(frozen=True)
class Estimate:
    """What one recipe takes, in bytes. Memory is listed for float32, then for 16 bits.

    Attributes:
        settings: Those of `sizing` when it was measured.
        inputs: The `weights` of each of `input_paths`, by path.
        weights: Of the model that it trains.
        checkpoint: The size of one.
        fixed: GPU memory whatever the batch size.
        per_example: GPU memory for each example of a training batch.
    """

    settings: dict[str, object]
    inputs: dict[str, int]
    weights: int
    checkpoint: int
    fixed: list[int]
    per_example: list[int]

    def memory(self, batch_size: int, half: bool) -> int:
        """Return the GPU memory of one device."""
        return self.fixed[half] + batch_size * self.per_example[half]


def parsed(settings: Mapping[str, object]) -> dict[str, object]:
    """Read flags and variables, which are text, as the command will read them."""
    found: dict[str, object] = {}
    for key, value in settings.items():
        name = f"{key}.class_path" if key in ("model", "data", "model.solver") else key
        found[name] = parse_value(value, key) if isinstance(value, str) else value
    return found


def _matches(key: str, section: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(key, f"{section}.{pattern}") for pattern in patterns)


def sizing(settings: Mapping[str, object], trains: bool) -> dict[str, object]:
    """Return those of a stage's dotted settings that its memory may depend on."""
    data = ("class_path", *(TRAINING_DATA if trains else TEST_DATA))
    found = {
        key: value
        for key, value in settings.items()
        if _matches(key, "data", data)
        or (key.startswith("model.") and key not in INPUTS and not _matches(key, "model", HARMLESS))
    }
    if found.get("data.source"):  # It counts that there is one source, not which.
        found["data.source"] = "one"
    return found


def input_paths(settings: Mapping[str, object]) -> list[str]:
    """Return the stored models that a stage with these settings loads."""
    values = filter(None, map(settings.get, INPUTS))
    return [str(path) for v in values for path in (v if isinstance(v, list) else [v])]


@cache
def stored() -> dict[str, Estimate]:
    """Return the estimates by recipe."""
    recipes = json.loads(read_text(FILE))["recipes"]
    return {name: Estimate(**fields) for name, fields in recipes.items()}


def find_estimate(
    settings: Mapping[str, object], trains: bool, trained: Mapping[Path, Estimate | None]
) -> Estimate | None:
    """Return the estimate that holds for a stage, given the runs that earlier ones have `trained`.

    A model from elsewhere is taken to be the recipe's own only if it lies at the recipe's path.
    """

    def alike(path: str, usual: str, weights: int) -> bool:
        for run, estimate in trained.items():
            if Path(path).is_relative_to(run):
                return estimate is not None and estimate.weights == weights
        return path == usual

    wanted = sizing(settings, trains)
    paths = input_paths(settings)
    for estimate in stored().values():
        if estimate.settings == wanted and len(paths) == len(estimate.inputs):
            pairs = zip(paths, estimate.inputs.items(), strict=True)
            if all(alike(path, *usual) for path, usual in pairs):
                return estimate
    return None
