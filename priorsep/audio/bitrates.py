"""From a bit rate in kbit/s to libsndfile's settings for MP3 and Ogg Vorbis."""

import io
import logging
import struct
from functools import cache
from typing import NamedTuple

import soundfile

from priorsep.errors import UserError, check_choice, check_range

log = logging.getLogger("priorsep")

#: What MP3 allows from each sample rate upwards.
MP3_BITRATES = {
    32000: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    16000: (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    0: (8, 16, 24, 32, 40, 48, 56, 64),
}
#: Below this constant rate, a frame is too small for the tag that states the exact length.
LEAST_CONSTANT = 64
VORBIS_LEVEL = 0.1  # Quality 9 of 10, which is 320 kbit/s in stereo at 44.1 kHz.


class Compression(NamedTuple):
    """soundfile's `compression_level` and `bitrate_mode`."""

    level: float | None = None
    mode: str | None = None


def check_bitrate(suffix: str, bitrate: int | None) -> None:
    """Raise a `UserError` unless the format has this bit rate in kbit/s at some sample rate."""
    if bitrate is None:
        return
    if suffix == "mp3":
        rates = sorted({rate for rates in MP3_BITRATES.values() for rate in rates})
        check_choice("bit rate in kbit/s for mp3:", str(bitrate), map(str, rates))
    elif suffix == "ogg":
        check_range(8, 2000, bitrate=bitrate)
    else:
        raise UserError(f"{suffix} is lossless; leave --bitrate out, or use --format mp3 or ogg")


def _warn_if_other(suffix: str, wanted: int | None, used: float, rate: int, channels: int) -> None:
    if wanted is not None and abs(used - wanted) > 0.02 * wanted:
        audio = f"{channels} channel{'s' * (channels > 1)} at {rate} Hz"
        log.warning(f"warning: {suffix} has no {wanted} kbit/s for {audio}; using {used:.0f}")


def _mp3(bitrate: int | None, rate: int, channels: int) -> Compression:
    choices = next(rates for lowest, rates in MP3_BITRATES.items() if rate >= lowest)
    used = min(choices, key=lambda choice: abs(choice - (bitrate or choices[-1])))
    _warn_if_other("mp3", bitrate, used, rate, channels)
    level = max(0.0, (choices[-1] - used - 0.5) / (choices[-1] - choices[0]))  # It is rounded down.
    return Compression(level, "CONSTANT" if used >= LEAST_CONSTANT else "AVERAGE")


@cache
def _nominal(level: float, rate: int, channels: int) -> float:
    """Return the kbit/s that libvorbis expects of a level; not positive if it has no figure."""
    buffer = io.BytesIO()
    with soundfile.SoundFile(
        buffer, "w", rate, channels, "VORBIS", None, "OGG", True, level
    ) as file:
        file.buffer_write(bytes(4 * channels), "float32")
    return struct.unpack_from("<i", buffer.getvalue(), 48)[0] / 1000


def _vorbis(bitrate: int | None, rate: int, channels: int) -> Compression:
    if bitrate is None:
        return Compression(VORBIS_LEVEL)
    # libvorbis has figures only for the usual rates; the nearest of them stands in for the others.
    usual = min(max(rate, 8000), 48000)
    low = 0.0
    high = 1.0
    for _ in range(9):
        level = (low + high) / 2
        if _nominal(level, usual, channels) > bitrate:
            low = level
        else:
            high = level
    _warn_if_other("ogg", bitrate, _nominal(level, usual, channels), rate, channels)
    return Compression(level)


def compression(suffix: str, bitrate: int | None, rate: int, channels: int) -> Compression:
    """Return the settings for `bitrate` kbit/s, or with a warning for the nearest that there is.

    The default suits further mixing: MP3's highest rate, and Vorbis's quality 9.
    """
    if suffix == "mp3":
        return _mp3(bitrate, rate, channels)
    return _vorbis(bitrate, rate, channels) if suffix == "ogg" else Compression()
