"""The `demo` command: train two flow priors on solos, then separate new mixtures."""

import json
from argparse import Namespace
from pathlib import Path

from lightning_modules.command_line import program
from priorsep.errors import UserError
from priorsep.files import unused

SOURCES = ("saw", "square")


def run(arguments: Namespace) -> int:
    """Leave `reference/`, `separated/`, `report.html` and the runs in a new folder."""
    folder = arguments.output or unused(Path("demo"))
    if folder.exists() and any(folder.iterdir()):
        raise UserError(f"{folder} is not empty; choose another folder with -o")
    size = "tiny" if arguments.quick else "demo"
    runs = [str(folder / "runs" / source) for source in SOURCES]

    def lightning(title: str, command: str, recipe: str, root: str, *flags: str) -> Path:
        print(f"\n== {title}")
        args = [command, "--config", recipe, "--trainer.default_root_dir", root, *flags]
        # On several GPUs, Lightning would start the whole demo again for each.
        module = program.run([*args, "--trainer.devices", "1", "--wandb.mode", "disabled"]).model
        return Path(getattr(module, "output_folder", root))

    for source, root in zip(SOURCES, runs, strict=True):
        title = f"Training a prior on {source} waves"
        lightning(title, "fit", f"flow/{size}", root, "--data.source", source)
    others = ["--ckpt_path", "best", "--model.compare_with", json.dumps(runs[1:])]
    lightning("Do the priors tell their sources apart?", "test", f"flow/{size}", runs[0], *others)
    flags = ["--model.models", json.dumps(runs), "--model.scoring.save_audio", "true"]
    root = str(folder / "runs" / "separation")
    results = lightning("Separating unseen mixtures", "test", f"separate/flow-{size}", root, *flags)
    for name in ("reference", "separated", "report.html"):
        (results / name).rename(folder / name)
    print(f"\nOpen {folder / 'report.html'} to look and listen.")
    return 0
