"""Train a note dictionary's onset classifier with the recipe dds/note-finder, and export it."""

import argparse
import tempfile
from pathlib import Path

import priorsep_cli
from priorsep import UserError, load_model


def main(model: str, pieces: Path, output: Path, width: int, steps: int, nmf: Path | None) -> None:
    """Write the dictionary and its new classifier in float16, unless `output` exists."""
    if output.exists():
        print(f"{output} exists, and is kept")
        return
    with tempfile.TemporaryDirectory() as run:
        flags = {
            "config": "dds/note-finder",
            "model.dictionary": model,
            "model.network.classifier": width,
            "model.network.releases": 0,
            "model.optimization.warmup_steps": steps // 10,
            "data.root": pieces,
            "data.nmf_notes": nmf or "null",
            "data.sample_rate": load_model(model).sample_rate,
            "trainer.max_steps": steps,
            "trainer.default_root_dir": run,
            "wandb.mode": "disabled",
        }
        fit = ["fit", *(f"--{flag}={value}" for flag, value in flags.items())]
        export = ["export", f"{run}/checkpoints/last.ckpt", "-o", str(output), "--half"]
        if status := priorsep_cli.main(fit) or priorsep_cli.main(export):
            raise SystemExit(status)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="a dictionary with mean frames")
    parser.add_argument("pieces", type=Path, help="folder of audio, each with a MAPS-style .txt")
    parser.add_argument("output", type=Path, help="a .safetensors file")
    parser.add_argument("--width", type=int, default=192)
    parser.add_argument("--steps", type=int, default=8000)
    parser.add_argument("--nmf", type=Path, metavar="KEYS", help="train for NMF on these notes")
    try:
        main(**vars(parser.parse_args()))
    except UserError as error:
        raise SystemExit(f"error: {error}") from None
