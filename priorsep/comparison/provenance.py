"""The settings and the seeds behind a result, from its identity or else from its config."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

from priorsep.errors import UserError
from priorsep.recipes import dotted, read_yaml

Json = Mapping[str, Any]
Settings = dict[str, object]
SEED_IN_NAME = re.compile(r"(?<![a-z])(seed[-_= ]?)(\d+)", re.IGNORECASE)
#: Settings of `fit` and `test` that change no score, or that are read from somewhere better.
IGNORED = re.compile(
    r"(seed_everything|ckpt_path|wandb|compile|tf32|checkpoint\.(every_.*|requeue)"
    r"|data\.(num_workers|cache_dir)|model\.(models|families|compare_with|probe_levels|solver)"
    r"|model\.scoring\.(baselines|report_items|save_audio|listening_test|speech|accompaniment)"
    r"|trainer\.(default_root_dir|logger|enable_.*|log_every_n_steps|profiler|accelerator|strategy"
    r"|plugins|num_sanity_val_steps))(\..*)?"
)


@dataclass
class Provenance:
    """What made a result, and how it was tested.

    Attributes:
        name: The models' families, or their files' names if their training is unknown.
        settings: Of training and of the solver. A seed that is part of a name is taken out.
        protocol: The test's `data.` and `model.scoring.` settings.
        training_seeds: Of the models, and of any models that those were built on.
        test_seed: Of the solver's noise.
        weights: The models' fingerprints, where they are known.
    """

    name: str
    settings: Settings = field(default_factory=dict)
    protocol: Settings = field(default_factory=dict)
    training_seeds: tuple[int, ...] = ()
    test_seed: int | None = None
    weights: tuple[str, ...] = ()


def read_config(path: Path) -> Json:
    """Return a run's resolved config; empty if there is none."""
    config = read_yaml(path) if path.is_file() else None
    return config if isinstance(config, dict) else {}


def _relevant(config: Json) -> Settings:
    return {key: value for key, value in dotted(config).items() if not IGNORED.fullmatch(key)}


def _recorded_model(name: str, result: Path) -> Json:
    """Describe a model that a config names, with its run's config if that is still there."""
    path = Path(name)
    run = path.parent.parent if path.parent.name == "checkpoints" else path
    for base in [*result.resolve().parents, Path()]:
        training: Json = {}
        with suppress(UserError):  # It may be another program's file.
            training = read_config(base / run / "config.yaml")
        if training:
            module = str(dotted(training).get("model.class_path", run.name)).rpartition(".")[2]
            family = module.removesuffix("Module").lower()
            return {"name": name, "family": family, "training": training}
    return {"name": name}


def _identity_from(config: Json, path: Path) -> Json:
    """Stand in for the identity that the scores of release 0.2 lack."""
    if not config:
        return {}
    flat = dotted(config)
    names = flat.get("model.models")
    if not (names and isinstance(names, list)):
        names = [path.resolve().parent.parent]
    solver = {
        key.removeprefix("model.solver."): value
        for key, value in flat.items()
        if key.startswith("model.solver.") and key != "model.solver.class_path"
    }
    return {
        "models": [_recorded_model(str(name), path) for name in names],
        "solver": {"settings": solver},
        "seed": config.get("seed_everything"),
    }


def _model_settings(model: Json) -> tuple[str, Settings]:
    """Return a model's name in a table, and what made it."""
    path = PurePath(model["name"])
    if not model.get("training"):
        name = path.parent.parent.name if path.parent.name == "checkpoints" else path.name
        return name.removesuffix(".safetensors"), {"file": path.as_posix()}
    settings = {f"fit.{key}": value for key, value in _relevant(model["training"]).items()}
    chosen = path.name if path.suffix == ".ckpt" else "best.ckpt"
    return model.get("family") or path.name, settings | {"checkpoint": chosen}


def _joined(parts: Sequence[Settings]) -> Settings:
    """Merge the settings of a separator's models. Those that they differ in become lists."""
    joined: Settings = {}
    for key in dict.fromkeys(key for part in parts for key in part):
        values = [part[key] for part in parts if key in part]
        joined[key] = values[0] if all(value == values[0] for value in values) else values
    return joined


def _without_seeds(value: object, seeds: list[int]) -> object:
    """Turn `runs/base-seed-2` into `runs/base-seed-*`, and add the 2 to `seeds`."""
    if isinstance(value, list):
        return [_without_seeds(item, seeds) for item in value]
    if not isinstance(value, str):
        return value
    seeds += [int(number) for _, number in SEED_IN_NAME.findall(value)]
    return SEED_IN_NAME.sub(r"\1*", value)


def provenance(scores: Json, path: Path, config: Json) -> Provenance:
    """Describe the `scores` of the file `path`. `config` is its test's, or empty."""
    identity = scores.get("identity") or _identity_from(config, path)
    models = sorted(identity.get("models", []), key=lambda model: model.get("sources", []))
    described = [_model_settings(model) for model in models]
    settings = _joined([own for _, own in described])
    name = " + ".join(dict.fromkeys(name for name, _ in described))
    if not models:
        name = PurePath(identity.get("estimates") or "").name or path.stem
        settings["file"] = identity.get("estimates") or path.as_posix()
    solver = dict(identity.get("solver") or {})
    settings["solver"] = solver.pop("name", scores.get("method"))
    settings |= dotted(solver.pop("settings", None) or {}, "solver.") | dotted(solver, "solver.")
    protocol: Settings = {}
    for key, value in _relevant(config).items():
        if key.startswith(("data.", "model.scoring.")):
            protocol[key] = value
        elif key.startswith(("model.search.", "model.comparison.", "model.exact_sum")):
            settings[key] = value
    recorded = [
        model["training"].get("seed_everything") for model in models if model.get("training")
    ]
    seeds = [seed for seed in recorded if isinstance(seed, int)]
    settings = {key: _without_seeds(value, seeds) for key, value in settings.items()}
    weights = tuple(str(model["fingerprint"]) for model in models if model.get("fingerprint"))
    name = SEED_IN_NAME.sub(r"\1*", name)
    seed = None if identity.get("seed") is None else int(identity["seed"])
    return Provenance(name, settings, protocol, tuple(seeds), seed, weights)
