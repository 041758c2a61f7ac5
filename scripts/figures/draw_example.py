"""Draw the README's picture: one real song, the stems of `band`, and the references."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from priorsep import Separator
from priorsep.audio.discovery import stem_files
from priorsep.audio.reading import read_audio
from priorsep.metrics.separation import si_sdr
from priorsep.report.diagnostics import save_figure
from priorsep.report.spectrograms import spectrogram


def draw(item: Path, picture: Path) -> None:
    """`item` is a folder with the mixture and its four stems."""
    files = stem_files(item)
    mixture, rate = read_audio(files["mixture"])
    stems = Separator.load("band")(mixture, rate)
    panels = {"mixture": ("Mixture", mixture)}
    for name in stems:
        reference = read_audio(files[name])[0]
        gain = float(si_sdr(stems[name], reference) - si_sdr(mixture, reference))
        panels[name] = (f"{name.title()}: SI-SDR up {gain:.1f} dB", stems[name])
        panels[f"true {name}"] = (f"True {name}", reference)
    figure = Figure((12, 3.6), layout="constrained")
    grid: list[list[str]] = [
        ["mixture", *(prefix + name for name in stems)] for prefix in ("", "true ")
    ]
    for key, axes in figure.subplot_mosaic(grid).items():  # type: ignore[arg-type]
        title, waveform = panels[key]
        axes.imshow(spectrogram(waveform, rate, float(mixture.std())), aspect="auto")
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    save_figure(figure, picture)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "item", type=Path, help="folder with mixture, drums, bass, vocals and other"
    )
    parser.add_argument("picture", type=Path, help="a .png file")
    draw(**vars(parser.parse_args()))
