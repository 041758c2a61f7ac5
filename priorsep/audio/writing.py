"""Writing stems: all of them or none, never clipped, and each channel for its own speaker."""

import os
import struct
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import soundfile
import torch
from torch import Tensor

from priorsep.audio.speakers import are_usual, channel_mask, vorbis_order
from priorsep.errors import UserError, check_choice
from priorsep.files import atomic, native_name

#: For each suffix, libsndfile's format and its subtype for each depth; the first is the default.
FORMATS = {
    "wav": ("WAV", {"float": "FLOAT", "16": "PCM_16", "24": "PCM_24", "32": "PCM_32"}),
    "flac": ("FLAC", {"24": "PCM_24", "16": "PCM_16"}),
    "aiff": ("AIFF", {"24": "PCM_24", "16": "PCM_16", "32": "PCM_32"}),
    "ogg": ("OGG", {"lossy": "VORBIS"}),
    "mp3": ("MP3", {"lossy": "MPEG_LAYER_III"}),
}
HEADROOM = 0.999
SPOOLED = 1 << 14  # Frames that are written at once.
WAV_LIMIT = 0xF0000000  # Bytes. Longer files are written as RF64.
AIFF_LIMIT = 0xFFFF0000  # Bytes.
MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
MOST_CHANNELS = {"flac": 8, "mp3": 2}
FLAC_MASK = "WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x{:08X}"
#: libsndfile cannot write that tag, so a comment of the same length keeps its place.
FLAC_STAND_IN = "-" * (len(FLAC_MASK.format(0)) - len("comment="))


def encoding(suffix: str, depth: str | None = None) -> tuple[str, str]:
    """Return libsndfile's format and subtype, or say which depths the format has."""
    check_choice("format", suffix, FORMATS)
    container, subtypes = FORMATS[suffix]
    depth = depth or next(iter(subtypes))
    check_choice(f"bit depth for {suffix}:", depth, subtypes)
    return container, subtypes[depth]


def _lacks_rate(suffix: str, rate: int) -> bool:
    if suffix == "flac":  # Above 65,535 Hz, a frame's header counts in tens.
        return rate > 655_350 or (rate > 65_535 and rate % 10 != 0)
    if suffix == "ogg":  # libvorbis has no settings for more, and libsndfile then crashes.
        return rate > 200_000
    return suffix == "mp3" and rate not in MP3_RATES


def check_fits(suffix: str, sample_rate: int, channels: int, speakers: Sequence[str] = ()) -> None:
    """Raise a `UserError` unless the format can hold this rate, these channels and speakers."""
    if _lacks_rate(suffix, sample_rate):
        what = f"a rate of {sample_rate} Hz"
    elif channels > MOST_CHANNELS.get(suffix, channels):
        what = f"{channels} channels"
    elif suffix in ("ogg", "mp3") and not are_usual(speakers):
        what = f"the speakers {' '.join(speakers)}"
    else:
        return
    raise UserError(f"{suffix} cannot hold {what}; use --format wav")


def _name_speakers(path: Path, container: str, mask: int) -> None:
    """Put a channel mask into a finished file. soundfile has no call for it."""
    with path.open("rb+") as file:
        head = file.read(4096)
        if container in ("WAVEX", "RF64"):
            file.seek(head.index(b"fmt ") + 28)
            file.write(struct.pack("<I", mask))
        elif container == "FLAC":
            file.seek(head.index(FLAC_STAND_IN.encode()) - len("comment="))
            file.write(FLAC_MASK.format(mask).encode())
        elif container == "AIFF":
            by_mask = 1 << 16  # Core Audio's tag for a layout that a mask describes.
            file.write(bytes(file.seek(0, os.SEEK_END) % 2))
            file.write(struct.pack(">4sIIII", b"CHAN", 12, by_mask, mask, 0))
            size = file.tell()
            file.seek(4)
            file.write(struct.pack(">I", size - 8))


def write_stems(
    paths: Sequence[Path],
    blocks: Iterable[Tensor],
    sample_rate: int,
    depth: str | None = None,
    speakers: Sequence[str] = (),
) -> float:
    """Stream (stem, channel, time) blocks to one file a stem, in the suffix's format.

    The blocks pass through a nameless file first, as their peak and length are unknown until
    the end. If an integer or lossy format would clip, all stems get one gain, which is returned.

    `speakers` are the input's, as `AudioFile` gives them. Without them, the channels are taken to
    be in WAV's usual order.
    """
    suffix = paths[0].suffix[1:].lower()
    container, subtype = encoding(suffix, depth)
    check_fits(suffix, sample_rate, len(speakers), speakers)
    if folder := next(filter(Path.is_dir, paths), None):
        raise UserError(f"{folder} is a folder; move it, or choose another output")
    nearest = next(folder for folder in paths[0].absolute().parents if folder.exists())
    with TemporaryFile(dir=nearest) as spool, ExitStack() as stack:
        peak, channels = 0.0, 1
        lengths = []
        for block in (part for whole in blocks for part in whole.detach().split(SPOOLED, 2)):
            peak, channels = max(peak, float(block.abs().max())), block.shape[1]
            check_fits(suffix, sample_rate, channels)
            if container == "OGG" and channels > 2:
                block = block[:, vorbis_order(channels)]
            spool.write(torch.stack(block.unbind(1), 2).float().cpu().numpy().data)
            lengths.append(block.shape[2])
        gain = 1.0 if subtype == "FLOAT" or peak <= HEADROOM else HEADROOM / peak
        is_named = len(speakers) > 2 or not are_usual(speakers)
        samples_each = spool.tell() // 4 // len(paths)
        if container == "WAV":
            is_long = 4 * samples_each > WAV_LIMIT
            container = "RF64" if is_long else "WAVEX" if is_named else "WAV"
        if container == "AIFF" and samples_each * int(subtype[-2:]) // 8 > AIFF_LIMIT:
            raise UserError("aiff cannot hold more than 4 GiB; use --format wav")
        spool.seek(0)
        partials = [stack.enter_context(atomic(path)) for path in paths]
        try:
            with ExitStack() as opened:
                settings = "w", sample_rate, channels, subtype, None, container
                files = [
                    opened.enter_context(soundfile.SoundFile(native_name(partial), *settings))
                    for partial in partials
                ]
                for file in files if is_named and container == "FLAC" else ():
                    file.comment = FLAC_STAND_IN
                for length in lengths:
                    for file in files:
                        samples = np.frombuffer(spool.read(4 * length * channels), np.float32)
                        file.write(samples.reshape(length, channels) * gain)
        except soundfile.LibsndfileError as error:
            raise UserError(
                f"{paths[0]}: cannot write {channels} channels at {sample_rate} Hz as {container} "
                f"({error.error_string.rstrip('.')}); check the disk, or use --format wav"
            ) from None
        for partial in partials if is_named else ():
            _name_speakers(partial, container, channel_mask(speakers))
    return gain


def write_folder(folder: Path, stems: Mapping[str, Tensor], sample_rate: int) -> None:
    """Write each (time,) or (channel, time) waveform as float WAV to `folder/<name>.wav`."""
    for name, waveform in stems.items():
        write_stems([folder / f"{name}.wav"], [torch.atleast_2d(waveform)[None]], sample_rate)
