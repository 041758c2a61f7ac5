"""Writing stems: all of them or none, and never clipped."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import soundfile
import torch
from torch import Tensor

from priorsep.errors import UserError, check_choice
from priorsep.files import atomic

#: For each suffix, libsndfile's format and its subtype for each depth; the first is the default.
FORMATS = {
    "wav": ("WAV", {"float": "FLOAT", "16": "PCM_16", "24": "PCM_24", "32": "PCM_32"}),
    "flac": ("FLAC", {"24": "PCM_24", "16": "PCM_16"}),
    "aiff": ("AIFF", {"24": "PCM_24", "16": "PCM_16", "32": "PCM_32"}),
    "ogg": ("OGG", {"lossy": "VORBIS"}),
    "mp3": ("MP3", {"lossy": "MPEG_LAYER_III"}),
}
HEADROOM = 0.999
WAV_LIMIT = 0xF0000000  # Bytes. Longer files are written as RF64.


def encoding(suffix: str, depth: str | None = None) -> tuple[str, str]:
    """Return libsndfile's format and subtype, or say which depths the format has."""
    check_choice("format", suffix, FORMATS)
    container, subtypes = FORMATS[suffix]
    depth = depth or next(iter(subtypes))
    check_choice(f"bit depth for {suffix}:", depth, subtypes)
    return container, subtypes[depth]


def write_stems(
    paths: Sequence[Path], blocks: Iterable[Tensor], sample_rate: int, depth: str | None = None
) -> float:
    """Stream (stem, channel, time) blocks to one file a stem, in the suffix's format.

    The blocks pass through a nameless file first, as their peak and length are unknown until
    the end. If an integer or lossy format would clip, all stems get one gain, which is returned.
    """
    container, subtype = encoding(paths[0].suffix[1:].lower(), depth)
    nearest = next(folder for folder in paths[0].absolute().parents if folder.exists())
    with TemporaryFile(dir=nearest) as spool, ExitStack() as partials, ExitStack() as opened:
        peak, channels = 0.0, 1
        for block in blocks:
            peak, channels = max(peak, float(block.abs().max())), block.shape[1]
            spool.write(block.detach().permute(2, 0, 1).float().cpu().numpy().tobytes())
        gain = 1.0 if subtype == "FLOAT" or peak <= HEADROOM else HEADROOM / peak
        if container == "WAV" and spool.tell() / len(paths) > WAV_LIMIT:
            container = "RF64"
        spool.seek(0)
        try:
            files = []
            for path in paths:
                name = os.fsencode(partials.enter_context(atomic(path)))
                file = soundfile.SoundFile(
                    name, "w", sample_rate, channels, subtype, None, container
                )
                files.append(opened.enter_context(file))
            while data := spool.read(4 * len(paths) * channels << 14):
                samples = np.frombuffer(data, np.float32).reshape(-1, len(paths), channels)
                for index, file in enumerate(files):
                    file.write(samples[:, index] * gain)
        except soundfile.LibsndfileError as error:
            raise UserError(
                f"{paths[0]}: cannot write {channels} channels at {sample_rate} Hz as {container} "
                f"({error.error_string.rstrip('.')}); check the disk, or use --format wav"
            ) from None
    return gain


def write_folder(folder: Path, stems: Mapping[str, Tensor], sample_rate: int) -> None:
    """Write each (time,) or (channel, time) waveform as float WAV to `folder/<name>.wav`."""
    for name, waveform in stems.items():
        write_stems([folder / f"{name}.wav"], [torch.atleast_2d(waveform)[None]], sample_rate)
