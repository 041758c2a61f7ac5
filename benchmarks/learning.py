#!/usr/bin/env python3
"""Train the paper recipes' networks at full size for a few hundred steps, and record their curves.

Each run is `priorsep fit` with a small batch and the paper's own schedule. A run whose name ends
in `+fast` adds the family's overlay from configs/fast, and its schedule spans that run.
"""

import argparse
import csv
import io
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import torch
from lightning.pytorch import Callback, LightningModule, Trainer

from datamodules.base import SourceData
from datamodules.batches.examples import FixedBatches
from lightning_modules.command_line import program
from lightning_modules.training import TrainedModule
from priorsep.files import write_text
from priorsep.models.lqvae import Lqvae
from priorsep.recipes import find_recipe, read_recipe

STEPS = 300
FAST = "+fast"
SPEECH = "--data datamodules.FolderData --data.root {data}/speech"
STEMS = "--data datamodules.FolderData --data.root {data}/stems"
PIANOS = "--data.root {data}/pianos"
#: The curves are of the papers' own descriptions, without what only their authors' programs have.
PLAIN_FLOW = "--model.network.learned_gaussians false"
PLAIN_CODEC = "--model.peak 0 --model.latent_means false"
#: The terms that are kept beside the loss, where a family has them.
TERMS = ("loss", "si_sdri", "sdr", "note_accuracy")
COLUMNS = ("run", "split", "step", "seconds", *TERMS, "codes", "perplexity")
Row = Mapping[str, object]


class Run(NamedTuple):
    """A recipe, cut down to what a CPU can train.

    Attributes:
        batch: Examples a step.
        crop: Samples in an example.
        items: Examples in each held-out set.
        flags: Further arguments of `fit`. `{data}` and `{runs}` stand for those folders.
        fast_steps: Length of the run with the overlay, if the family has one.
        steps: Length of the run.
    """

    batch: int
    crop: int
    items: int
    flags: str = ""
    fast_steps: int = 0
    steps: int = STEPS


RUNS = {
    "flow/paper": Run(1, 1024, 16, PLAIN_FLOW, fast_steps=135),
    "predictor/paper-vctk": Run(
        8, 2048, 32, f"{SPEECH} --data.sample_rate 16000 --data.loop false", fast_steps=120
    ),
    "instglow/paper-musdb": Run(4, 32768, 24, STEMS, fast_steps=120),
    "flow/paper-musdb": Run(1, 512, 8, f"{STEMS} {PLAIN_FLOW}"),
    "lqvae/paper": Run(4, 4096, 32, f"{STEMS} --data.sources [bass,drums,other] {PLAIN_CODEC}"),
    "transformer/paper": Run(
        1,
        4096,
        8,
        f"{STEMS} --data.source drums --model.codec {{runs}}/lqvae-paper --model.token_hours 0.02 "
        "--trainer.accumulate_grad_batches 1",
    ),
    "dds/paper": Run(1, 1024, 4, PIANOS),
    "dds/paper-realnvp": Run(
        16, 1024, 32, f"{PIANOS} --data.lowest_note C4 --data.highest_note F4 --model.l2 0"
    ),
    "flow/paper-noise": Run(
        1,
        1024,
        8,
        f"--model.network.noise_level 0.359 --model.init_from {{runs}}/flow-paper {PLAIN_FLOW}",
        steps=100,
    ),
    "posterior/paper": Run(1, 512, 8, "--model.priors [{runs}/flow-paper-noise]"),
}
NAMES = [*RUNS, *(name + FAST for name, run in RUNS.items() if run.fast_steps)]
#: Later runs need these models.
STARTING_POINTS = ("flow/paper", "flow/paper-noise", "lqvae/paper")


class Curve(Callback):
    """Scores held-out examples every few steps, and counts the CPU time of all else.

    Args:
        every: Steps between two scorings.
        splits: The held-out sets.
    """

    def __init__(self, every: int, splits: list[str]) -> None:
        self.every = every
        self.splits = splits
        self.rows: list[Row] = []
        self._seconds = 0.0
        self._started = 0.0

    @torch.no_grad()
    def _measure(self, module: TrainedModule, split: str) -> dict[str, float]:
        data = cast(SourceData, module.data)
        batches = FixedBatches(data.examples(split), split, data.validation_items, 8)
        found: dict[str, list[torch.Tensor]] = {}
        tokens = []
        for index in range(len(batches)):
            batch = batches[index]
            module.seed_noise(batch["seed"])
            for name, value in module.losses(batch).items():
                found.setdefault(name, []).append(value.expand(len(batch["id"])))
            if isinstance(module.model, Lqvae):
                tokens.append(module.model.encode(batch["sources"].flatten(0, 1)).flatten())
        means = {name: float(torch.cat(found[name]).mean()) for name in TERMS if name in found}
        if tokens:
            uses = torch.cat(tokens).unique(return_counts=True)[1]
            means["codes"] = len(uses)
            means["perplexity"] = float(torch.special.entr(uses / uses.sum()).sum().exp())
        return means

    def _score(self, module: LightningModule) -> None:
        self._seconds += time.process_time() - self._started
        module.eval()
        for split in self.splits:
            terms = self._measure(cast(TrainedModule, module), split)
            row = {"split": split, "step": module.global_step, "seconds": round(self._seconds, 1)}
            self.rows.append(row | {name: round(value, 4) for name, value in terms.items()})
            print(*(f"{key}={value}" for key, value in self.rows[-1].items()), flush=True)
        module.train()
        self._started = time.process_time()

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._started = time.process_time()

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: object) -> None:
        # Not step 0, since the first batch initialises ActNorm and the codebook.
        step = trainer.global_step
        if step == 1 or step % self.every == 0 or step == trainer.max_steps:
            self._score(pl_module)


def fit_arguments(name: str, data: Path, runs: Path) -> list[str]:
    """Return the command line of a run, without its folder."""
    recipe = name.removesuffix(FAST)
    run = RUNS[recipe]
    written = read_recipe(find_recipe(recipe))
    words = ["fit", "--config", recipe]
    if name != recipe:
        words += ["--config", f"fast/{recipe.split('/')[0]}"]
    elif written["model"]["init_args"]["optimization"]["schedule"] != "constant":
        words += [f"--model.optimization.steps={written['trainer']['max_steps']}"]
    words += [word.format(data=data, runs=runs) for word in run.flags.split()]
    settings = {
        "data.batch_size": run.batch,
        "data.crop_length": run.crop,
        "data.validation_items": run.items,
        "data.steps_per_epoch": STEPS,
        "data.num_workers": 0,
        "trainer.max_steps": run.steps if name == recipe else run.fast_steps,
        "trainer.accelerator": "cpu",
        "trainer.limit_val_batches": 0,
        "trainer.enable_progress_bar": "false",
        "trainer.callbacks+": f"{__name__}.Curve",
        "trainer.callbacks.every": 50 if name == recipe else 30,
        "trainer.callbacks.splits": "[validation,test]" if run.fast_steps else "[validation]",
        "wandb.mode": "disabled",
    }
    return words + [f"--{key}={value}" for key, value in settings.items()]


def train(name: str, data: Path, runs: Path, flags: Sequence[str] = ()) -> list[Row]:
    """Run `fit` with further `flags`, and return the rows of its curve."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = runs / name.replace("/", "-") if name in STARTING_POINTS else scratch
        words = [*fit_arguments(name, data, runs), f"--trainer.default_root_dir={folder}", *flags]
        trainer = program.run(words).trainer
    (curve,) = (c for c in trainer.callbacks if isinstance(c, Curve))  # type: ignore[attr-defined]
    return [{"run": name, **row} for row in curve.rows]


def record(path: Path, rows: list[Row]) -> None:
    """Put one run's rows into a file, in place of any that it has of that run."""
    others: list[Row] = []
    if path.exists():
        with path.open(newline="", encoding="utf-8") as file:
            others = [row for row in csv.DictReader(file) if row["run"] != rows[0]["run"]]
    ordered = sorted([*others, *rows], key=lambda row: NAMES.index(str(row["run"])))
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(ordered)
    write_text(path, text.getvalue())


def main() -> None:
    """Train each run, and record its curve as soon as it ends."""
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `fit`.")
    parser.add_argument("data", type=Path, help="the folder that learning_data.py made")
    parser.add_argument("output", type=Path, help="for curves.csv and the models that runs share")
    parser.add_argument("--only", action="append", choices=NAMES, help="repeat for several")
    arguments, flags = parser.parse_known_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.only or NAMES:
        print(name)
        rows = train(name, arguments.data, arguments.output, flags)
        record(arguments.output / "curves.csv", rows)


if __name__ == "__main__":
    main()
