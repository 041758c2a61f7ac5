"""The page of `separate --report`: a mixing desk for the stems beside it.

It holds its pictures, style and script, and plays the stems from their files, so its size does
not depend on their length.
"""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

import numpy as np
import torch
from torch import Tensor

from priorsep.audio.reading import AudioFile
from priorsep.audio.resampling import resample_blocks
from priorsep.audio.writing import write_stems
from priorsep.files import write_text
from priorsep.report.spectrograms import RANGE_DB, Overview, jpeg_url

PLAYABLE_SUFFIXES = (".wav", ".flac", ".ogg", ".mp3")
PLAYABLE_RATES = range(8_000, 192_001)
PLAYABLE_CHANNELS = 8
COPY_RATE = 48_000
TICK_SECONDS = (0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600)
TICK_HERTZ = (200, 1000, 4000, 10000)
POLICY = (
    "default-src 'none'; img-src data:; media-src 'self' file:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)


def _clock(seconds: float, decimals: int = 0) -> str:
    minutes, rest = divmod(round(seconds, decimals), 60)
    return f"{minutes:.0f}:{rest:0{decimals + 3 if decimals else 2}.{decimals}f}"


def _time_axis(seconds: float) -> str:
    steps = itertools.chain(TICK_SECONDS, itertools.count(1800, 1800))
    step = next(step for step in steps if seconds / step <= 12)
    decimals = len(str(step).partition(".")[2])
    return "".join(
        f'<span style="left:{time / seconds:.3%}">{_clock(time, decimals)}</span>'
        for time in np.arange(0, 0.96 * seconds, step)
    )


def _row(name: str, controls: str, picture: np.ndarray, overview: Overview, draw: int = 0) -> str:
    """Render one signal. Of the rows that belong to draws, only the first draw's show at first."""
    owner = f' data-draw="{draw}"{" hidden" * (draw > 1)}' if draw else ""
    ticks = "".join(
        f'<span style="bottom:{overview.height_of(hertz):.1%}">'
        + (f"{hertz} Hz" if hertz < 1000 else f"{hertz // 1000} kHz")
        + "</span>"
        for hertz in TICK_HERTZ
        if overview.height_of(hertz) < 0.9
    )
    return (
        f'<section{owner}><div class="desk"><h2>{escape(name)}</h2>{controls}</div>'
        f'<div class="picture"><img alt="Spectrogram of {escape(name)}" draggable="false" '
        f'src="{jpeg_url(picture)}">{ticks}</div></section>\n'
    )


def _controls(name: str, sound: Path, page: Path) -> str:
    relative = os.path.relpath(sound, page.parent).replace(os.sep, "/")
    name = escape(name)
    return (
        f'<button class="mute" aria-pressed="false" aria-label="Mute {name}">Mute</button> '
        f'<button class="solo" aria-pressed="false" aria-label="Solo {name}">Solo</button>'
        f'<label><input class="level" type="range" min="-40" max="0" value="0" autocomplete="off" '
        f'aria-label="Level of {name}"><output>0 dB</output></label>'
        f'<audio preload="auto" src="./{quote(os.fsencode(relative))}"></audio>'
    )


def _is_playable(stem: AudioFile) -> bool:
    is_ordinary = stem.sample_rate in PLAYABLE_RATES and stem.channels <= PLAYABLE_CHANNELS
    return is_ordinary and stem.path.suffix.lower() in PLAYABLE_SUFFIXES


def _drawn_blocks(
    files: Sequence[AudioFile], summed: int, overview: Overview, has_input: bool
) -> Iterator[Tensor]:
    """Draw the sum of the first `summed` files and each stem, and yield (stem, channel, time).

    With `has_input`, the first file is no stem, but the input.
    """
    for blocks in zip(*(file.blocks() for file in files), strict=False):
        block = torch.stack(blocks)
        stems = block[1:] if has_input else block
        overview.add(torch.cat([block[:summed].sum(0, keepdim=True), stems]))
        yield stems


def _draw_menu(count: int) -> str:
    options = "".join(f'<option value="{n}">sample-{n}</option>' for n in range(1, count + 1))
    return f'<label>Draw&nbsp;<select id="draw" autocomplete="off">{options}</select></label>'


def write_report(
    page: Path, recording: Path, stems: Mapping[str, Path], *other_draws: Mapping[str, Path]
) -> None:
    """Write the page for one separated recording. Each stem is read once, in blocks.

    Stems that browsers cannot play, such as AIFF, get FLAC copies in `<page's stem>-audio/`.

    Args:
        page: The HTML file, normally in the stems' folder.
        recording: The input, which names the page. The first picture is of the stems' sum, or of
            the input if there is only one stem.
        stems: The written files by their sources' names, all of one rate and length.
        other_draws: The same for further posterior samples. A menu then chooses the one to play.
    """
    draws = [stems, *other_draws]
    sounds = [path for draw in draws for path in draw.values()]
    opened = [AudioFile(path) for path in sounds]
    numbers = [n if other_draws else 0 for n, draw in enumerate(draws, 1) for _ in draw]
    rate = opened[0].sample_rate
    channels = opened[0].channels
    overview = Overview(1 + len(opened), opened[0].frames, rate)
    is_alone = len(stems) == 1 and recording.is_file()
    drawn = [AudioFile(recording), *opened] if is_alone else opened
    blocks = _drawn_blocks(drawn, len(stems), overview, is_alone)
    if all(map(_is_playable, opened)):
        for _ in blocks:
            pass
    else:
        sounds = [
            page.with_name(f"{page.stem}-audio") / f"{f'{n}-' * bool(n)}{path.stem}.flac"
            for n, path in zip(numbers, sounds, strict=True)
        ]
        if channels > 2:
            blocks = (block.mean(1, keepdim=True) for block in blocks)
        write_stems(sounds, resample_blocks(blocks, rate, COPY_RATE), COPY_RATE, "16")
    mixture, *pictures = overview.pictures()
    first = ("input", "") if is_alone else ("mixture", "<p>The sum of the stems</p>")
    rows = [_row(*first, mixture, overview)]
    names = [name for draw in draws for name in draw]
    for name, sound, picture, number in zip(names, sounds, pictures, numbers, strict=True):
        rows.append(_row(name, _controls(name, sound, page), picture, overview, number))
    seconds = overview.samples / rate
    title = escape(recording.name)
    layout = {1: "mono", 2: "stereo"}.get(channels, f"{channels} channels")
    style, script = (files("priorsep.report") / f"player.{kind}" for kind in ("css", "js"))
    write_text(
        page,
        f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{style.read_text("utf-8")}</style></head><body>
<h1>{title}</h1>
<p>{rate:,} Hz, {layout}. All pictures share one colour scale of {RANGE_DB} dB. Click one to move
there. Space plays and pauses; the arrow keys skip.</p>
<p id="problem" role="alert" hidden></p>
<main data-seconds="{seconds}">
<header><div class="desk"><button id="play">Play</button>
<span><span id="time">0:00.0</span> / {_clock(seconds, 1)}</span>
{_draw_menu(len(draws)) if other_draws else ""}</div>
<div class="picture" id="axis">{_time_axis(seconds)}</div></header>
{"".join(rows)}<div id="track"><div id="cursor"></div></div>
</main>
<script>{script.read_text("utf-8")}</script></body></html>
""",
    )
