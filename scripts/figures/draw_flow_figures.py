"""Draw flow priors' training curves or samples, as in Frank (2020), figures 12 to 14 and 16."""

import argparse
import csv
import io
from pathlib import Path

import torch
from matplotlib.figure import Figure

from priorsep.errors import UserError
from priorsep.files import read_text
from priorsep.models.protocols import Sampler
from priorsep.report.diagnostics import save_figure
from priorsep.runtime.seeding import seeded
from priorsep.storage import load_model

COLUMN = "train/latent_nll/"
SAMPLE_LENGTH = 1024


def curves(runs: list[Path]) -> Figure:
    """Plot each source's training NLL without the log-determinant, a line for each run."""
    sources = load_model(runs[0]).sources
    figure = Figure((4 * len(sources), 3.5), layout="tight")
    panels = figure.subplots(1, len(sources), squeeze=False)[0]
    for run in runs:
        rows = list(csv.DictReader(io.StringIO(read_text(run / "metrics.csv"))))
        for axes, source in zip(panels, sources, strict=True):
            logged = [row for row in rows if row.get(COLUMN + source)]
            if not logged:
                raise UserError(f"{run}: it has not logged {COLUMN}{source}; train it for longer")
            steps = [int(row["step"]) for row in logged]
            axes.plot(steps, [float(row[COLUMN + source]) for row in logged], label=run.name)
            axes.set(title=source, xlabel="step")
    panels[0].set_ylabel("NLL of the latents, nats a sample")
    panels[-1].legend(fontsize="small")
    return figure


@torch.no_grad()
def samples(runs: list[Path]) -> Figure:
    """Plot a sample of each source of each run."""
    waves = []
    for run in runs:
        model = load_model(run)
        if not isinstance(model, Sampler):
            raise UserError(f"{run}: it is not a prior of audio; give one")
        drawn = model.sample(1, SAMPLE_LENGTH, generator=seeded("cpu", 0))[0]
        waves += list(zip(model.sources, drawn, strict=True))
    figure = Figure((8, 1.6 * len(waves)), layout="tight")
    panels = figure.subplots(len(waves), sharex=True, squeeze=False)[:, 0]
    for axes, (source, wave) in zip(panels, waves, strict=True):
        axes.plot(wave, linewidth=0.8)
        axes.set_ylabel(source)
    panels[-1].set_xlabel("sample")
    return figure


def main() -> None:
    """Write the picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=["curves", "samples"])
    parser.add_argument("output", type=Path, help="a PNG file")
    parser.add_argument("runs", type=Path, nargs="+", help="run folders")
    arguments = parser.parse_args()
    draw = curves if arguments.figure == "curves" else samples
    try:
        save_figure(draw(arguments.runs), arguments.output)
    except UserError as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
