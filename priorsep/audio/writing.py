"""Writing stems: all of them or none, never clipped, and each channel for its own speaker."""

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO, NamedTuple

import av
import numpy as np
import soundfile
import torch
from torch import Tensor

from priorsep.audio.bitrates import Compression, check_bitrate, compression
from priorsep.audio.speakers import are_usual, channel_mask, vorbis_order
from priorsep.audio.tagging import describe
from priorsep.audio.tags import Tags
from priorsep.errors import UserError, check_choice
from priorsep.files import atomic, native_name
from priorsep.runtime.threads import side_by_side

#: For each suffix, libsndfile's format and its subtype for each depth; the first is the default.
FORMATS = {
    "wav": ("WAV", {"float": "FLOAT", "16": "PCM_16", "24": "PCM_24", "32": "PCM_32"}),
    "flac": ("FLAC", {"24": "PCM_24", "16": "PCM_16"}),
    "aiff": ("AIFF", {"24": "PCM_24", "16": "PCM_16", "32": "PCM_32"}),
    "ogg": ("OGG", {"lossy": "VORBIS"}),
    "mp3": ("MP3", {"lossy": "MPEG_LAYER_III"}),
}
HEADROOM = 0.999
LOSSY = ("OGG", "MP3")
#: How far below full scale each further try aims. A lossy file's peak does not follow the gain
#: exactly.
MARGINS = (0.99, 0.98, 0.95, 0.9, 0.8, 0.6, 0.4)
SPOOLED = 1 << 14  # Frames that are written at once.
WAV_LIMIT = 0xF0000000  # Bytes. Longer files are written as RF64.
AIFF_LIMIT = 0xFFFF0000  # Bytes.
MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
MOST_CHANNELS = {"flac": 8, "mp3": 2}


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


class _Spool:
    """Keeps (stem, channel, time) blocks in a file, and measures them on the way.

    It works in NumPy, whose one thread leaves the others to the separation.
    """

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.peak = 0.0
        self.channels = 1
        self.lengths: list[int] = []
        self._reading = threading.Lock()

    def add(self, block: Tensor) -> None:
        samples = block.float().cpu().numpy()
        self.peak = max(self.peak, float(samples.max()), -float(samples.min()))
        self.channels = block.shape[1]
        self.lengths.append(block.shape[2])
        self.file.write(np.stack(list(samples.swapaxes(0, 1)), 2).data)

    def replay(self, stem: int, stems: int) -> Iterator[np.ndarray]:
        """Yield the (time, channel) blocks of one stem, given its number and their count."""
        start = 0
        for length in self.lengths:
            size = 4 * length * self.channels
            with self._reading:
                self.file.seek(start + stem * size)
                data = self.file.read(size)
            start += stems * size
            yield np.frombuffer(data, np.float32).reshape(length, self.channels)


class _Layout(NamedTuple):
    """libsndfile's settings for all of the stems."""

    rate: int
    channels: int
    container: str
    subtype: str
    compression: Compression


class _IncompleteError(Exception):
    """A file does not hold all the audio that was written to it."""


def _quantised(samples: np.ndarray, subtype: str) -> np.ndarray:
    """Round to the nearest step of an integer format, as int32. libsndfile would round down."""
    if not subtype.startswith("PCM"):
        return samples
    bits = int(subtype[-2:])
    scale = 2.0 ** (bits - 1)
    steps = np.rint(scale * samples.astype(np.float64)).clip(-scale, scale - 1)
    return steps.astype(np.int32) << (32 - bits)


def _encode(path: Path, blocks: Iterable[np.ndarray], layout: _Layout) -> None:
    settings = layout.rate, layout.channels, layout.subtype, None, layout.container, True
    with soundfile.SoundFile(native_name(path), "w", *settings, *layout.compression) as file:
        for samples in blocks:
            file.write(_quantised(samples, layout.subtype))


def _read_back(path: Path, frames: int, is_lossy: bool) -> float:
    """Check that a file is whole, and return the peak to which a lossy one decodes.

    libsndfile reports no failure to write Ogg pages, or the last frames of FLAC and MP3.
    """
    peak = 0.0
    with soundfile.SoundFile(native_name(path)) as file:
        done = 0 if is_lossy or not frames else file.seek(frames - 1)
        while len(samples := file.read(SPOOLED, "float32")):
            done += len(samples)
            peak = max(peak, float(np.abs(samples).max()))
        lacks_padding = file.format not in ("FLAC", *LOSSY) and path.stat().st_size % 2
    if done != frames or lacks_padding:
        raise _IncompleteError
    return peak if is_lossy else 0.0


def _encode_without_clipping(paths: Sequence[Path], spool: _Spool, layout: _Layout) -> float:
    """Write the stems with the one gain, at most 1, at which none clips, and return it."""
    limit = HEADROOM if layout.container in LOSSY else 1.0
    gain = 1.0 if layout.subtype == "FLOAT" or spool.peak <= limit else HEADROOM / spool.peak

    def write(stem: int) -> float:
        blocks = (gain * samples for samples in spool.replay(stem, len(paths)))
        _encode(paths[stem], blocks, layout)
        return _read_back(paths[stem], sum(spool.lengths), layout.container in LOSSY)

    for margin in MARGINS:
        peak = max(side_by_side(write, range(len(paths)), torch.device("cpu")))
        if peak <= HEADROOM:
            return gain
        gain *= margin / peak
    raise UserError(f"the stems clip as {layout.container} at any level; use --format wav")


def _container(name: str, subtype: str, samples: int, names_speakers: bool) -> str:
    """Return the kind of WAV that a stem of so many samples needs, or check another format."""
    if name == "AIFF" and samples * int(subtype[-2:]) // 8 > AIFF_LIMIT:
        raise UserError("aiff cannot hold more than 4 GiB; use --format wav")
    if name == "WAV" and 4 * samples > WAV_LIMIT:
        return "RF64"
    return "WAVEX" if name == "WAV" and names_speakers else name


def write_stems(
    paths: Sequence[Path],
    blocks: Iterable[Tensor],
    sample_rate: int,
    depth: str | None = None,
    speakers: Sequence[str] = (),
    bitrate: int | None = None,
    tags: Tags | None = None,
) -> float:
    """Stream (stem, channel, time) blocks to one file a stem, in the suffix's format.

    The blocks pass through a nameless file first, as their peak and length are unknown until
    the end. If an integer format would clip, or a lossy one when it is decoded, all stems get one
    gain, which is returned. Integer samples of 16 or 24 bits from `AudioFile` are written as they
    were.

    Args:
        paths: One for each stem, all with the same suffix.
        blocks: Full scale is ±1.
        sample_rate: In Hz.
        depth: One of the format's in `FORMATS`. Default: the first.
        speakers: The input's, as `AudioFile` gives them. Default: WAV's usual order.
        bitrate: In kbit/s, for MP3 and Ogg. Default: MP3's highest, and Vorbis's quality 9.
        tags: The input's, from `read_tags`. Each file's name is added to its title.
    """
    suffix = paths[0].suffix[1:].lower()
    container, subtype = encoding(suffix, depth)
    check_bitrate(suffix, bitrate)
    check_fits(suffix, sample_rate, len(speakers), speakers)
    if folder := next(filter(Path.is_dir, paths), None):
        raise UserError(f"{folder} is a folder; move it, or choose another output")
    nearest = next(folder for folder in paths[0].absolute().parents if folder.exists())
    with TemporaryFile(dir=nearest) as file, ExitStack() as stack:
        spool = _Spool(file)
        for block in (part for whole in blocks for part in whole.detach().split(SPOOLED, 2)):
            channels = block.shape[1]
            check_fits(suffix, sample_rate, channels)
            spool.add(block[:, vorbis_order(channels)] if suffix == "ogg" else block)
        mask = channel_mask(speakers) if len(speakers) > 2 or not are_usual(speakers) else None
        samples = sum(spool.lengths) * spool.channels
        container = _container(container, subtype, samples, mask is not None)
        setting = compression(suffix, bitrate, sample_rate, spool.channels)
        layout = _Layout(sample_rate, spool.channels, container, subtype, setting)
        partials = [stack.enter_context(atomic(path)) for path in paths]
        try:
            gain = _encode_without_clipping(partials, spool, layout)
            for path, partial in zip(paths, partials, strict=True):
                own_tags = (tags or Tags()).for_stem(path.stem)
                describe(partial, container, sum(spool.lengths), own_tags, mask)
        except (soundfile.LibsndfileError, av.FFmpegError, _IncompleteError):
            raise UserError(
                f"{paths[0].parent}: the {suffix} files could not be written whole; "
                "check that the disk has room"
            ) from None
    return gain


def write_folder(folder: Path, stems: Mapping[str, Tensor], sample_rate: int) -> None:
    """Write each (time,) or (channel, time) waveform as float WAV to `folder/<name>.wav`."""
    for name, waveform in stems.items():
        write_stems([folder / f"{name}.wav"], [torch.atleast_2d(waveform)[None]], sample_rate)
