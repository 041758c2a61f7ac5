"""The streams of MUSDB18's `.stem.mp4` files, sample for sample as the musdb package gives them.

musdb has the ffmpeg program decode to 16 bits. The stems are empty above 16 kHz but for that
rounding, so BSS Eval's filters depend on it: with floats, SIR and SAR can move by 15 dB and more.
musdb's own reader holds whole tracks in memory.
"""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from priorsep.audio.reading import BLOCK, TRUNCATED, AudioError, AudioFile
from priorsep.runtime.ffmpeg import require_ffmpeg

SUFFIX = ".stem.mp4"
STREAMS = ("mixture", "drums", "bass", "other", "vocals")
AAC_FRAME = 1024  # Samples, by which decoders may differ about a stream's end.


def is_stem_file(path: Path) -> bool:
    """Judge by the name alone."""
    return path.name.lower().endswith(SUFFIX)


class StemStream(AudioFile):
    """One of the five streams."""

    def __init__(self, path: Path, stream: int) -> None:
        require_ffmpeg(f"reading {SUFFIX} as musdb does")
        super().__init__(path, stream)

    def blocks(self) -> Iterator[Tensor]:
        source = ["-f", "mp4", "-i", f"file:{self.path}", "-map", f"0:a:{self.stream}"]
        target = ["-ar", str(self.sample_rate), "-ac", str(self.channels), "-f", "s16le", "-"]
        command = ["ffmpeg", "-nostdin", "-v", "quiet", "-xerror", *source, *target]
        done = 0
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            while data := process.stdout.read(2 * self.channels * BLOCK):
                samples = np.frombuffer(data, "<i2").reshape(-1, self.channels)
                done += len(samples)
                yield torch.from_numpy(samples.T.astype(np.float32, order="C") / 2**15)
        if process.returncode or done < self.frames - 2 * AAC_FRAME:
            raise AudioError(self.path, TRUNCATED)
