"""The listening page: one HTML file with its pictures and sounds inside, and no script."""

import io
from collections.abc import Mapping, Sequence
from html import escape

import soundfile
import torch
from torch import Tensor

from priorsep.audio.resampling import resample
from priorsep.report.markup import data_url, html_notes, html_page, html_table
from priorsep.report.spectrograms import jpeg_url, spectrogram

STYLE = """
h2 { border-top: 1px solid #ccc; margin: 1.2em 0 .4em; padding-top: .6em; overflow-wrap: anywhere; }
section { display: flex; gap: 12px; overflow-x: auto; }
section > div { flex: 1; min-width: 220px; }
figure { margin: 0 0 .6em; }
img, audio { display: block; width: 100%; }
audio { height: 34px; }
"""


def _figure(title: str, detail: str, waveform: Tensor, sample_rate: int, level: float) -> str:
    picture = jpeg_url(spectrogram(waveform, sample_rate, level))
    sound = io.BytesIO()
    playable = min(48_000, max(8_000, sample_rate))
    samples = resample(waveform[:2], sample_rate, playable).clamp(-1, 1)
    soundfile.write(sound, samples.T.numpy(), playable, "PCM_16", format="FLAC")
    return (
        f"<figure><figcaption>{escape(title)} <small>{escape(detail)}</small></figcaption>"
        f'<img alt="Spectrogram: {escape(title)}" src="{picture}">'
        f'<audio controls preload="none" src="{data_url("audio/flac", sound.getvalue())}">'
        "</audio></figure>"
    )


def item_section(
    name: str,
    rows: Sequence[Mapping[str, object]],
    estimates: Tensor,
    references: Tensor,
    mixture: Tensor,
    sample_rate: int,
    start: int,
    other_draws: Tensor | None,
) -> str:
    """Render an excerpt of an item: (source, channel, time) stems beside their mixture.

    All signals get one gain and one colour scale, so that they can be compared. They begin
    `start` samples into the item. If the stems are a first posterior sample, `other_draws` are
    the (sample, source, channel, time) rest.
    """
    draws = [estimates, *([] if other_draws is None else other_draws)]
    signals = [x.float().cpu() for x in (mixture[None], references, *draws)]
    peak = float(torch.cat(signals).abs().max()) or 1.0
    (mixture,), references, *draws = (0.9 * x / peak for x in signals)
    level = float(mixture.square().mean().sqrt()) or 1.0
    span = f"{start / sample_rate:.1f} to {(start + mixture.shape[-1]) / sample_rate:.1f} s"
    columns = [_figure("mixture", span, mixture, sample_rate, level)]
    titles = ["estimate"] if other_draws is None else [f"sample-{n + 1}" for n in range(len(draws))]
    for row, reference, *stems in zip(rows, references, *draws, strict=True):
        detail = str(row["status"]).replace("_", " ")
        if row["status"] == "ok":
            gain = "" if row["si_sdri"] is None else f" ({row['si_sdri']:+.1f})"
            detail = f"SI-SDR {row['si_sdr']:.1f} dB{gain}"
        figures = [
            _figure(f"{row['source']}, {title}", detail * (index == 0), signal, sample_rate, level)
            for index, (title, signal) in enumerate(
                zip([*titles, "reference"], [*stems, reference], strict=True)
            )
        ]
        columns.append("".join(figures))
    return (
        f"<h2>{escape(name)}</h2><section>{''.join(f'<div>{c}</div>' for c in columns)}</section>"
    )


def listening_page(
    table: Sequence[Mapping[str, object]], notes: Sequence[str], sections: Sequence[str], items: int
) -> str:
    """Join the score table, its notes and the sections of some of the `items` items."""
    notes = [*notes, f"{len(sections)} of {items} items follow. Frequency rises as a square"]
    return html_page("Separation report", STYLE, [html_table(table), html_notes(notes), *sections])
