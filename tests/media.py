"""Making files with the ffmpeg program, and decoding them with it, many to a call."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile

VIDEO = "-map 1:v -c:v"

#: A file's name, and how ffmpeg makes it.
KINDS = {
    "s16.wav": "",
    "u8.wav": "-c:a pcm_u8",
    "s24.wav": "-c:a pcm_s24le",
    "f64.wav": "-c:a pcm_f64le",
    "rf64.wav": "-rf64 always",
    "mulaw.wav": "-c:a pcm_mulaw",
    "adpcm.wav": "-c:a adpcm_ms",
    "mp3.wav": "-c:a libmp3lame",
    "a.w64": "",
    "a.aiff": "-write_id3v2 1",
    "a.caf": "",
    "alac.caf": "-c:a alac",
    "a.au": "",
    "a.voc": "",
    "a.flac": "",
    "a.wv": "",
    "a.tta": "",
    "cbr.mp3": "-write_id3v1 1",
    "vbr.mp3": "-q:a 4",
    "bare.mp3": "-write_xing 0 -id3v2_version 0",
    "untagged.mp3": "-id3v2_version 0",
    "low.mp3": "-ar 11025 -ac 1",
    "a.mp2": "",
    "a.aac": "",
    "tagged.aac": "-write_id3v2 1 -write_apetag 1",
    "a.latm": "",
    "a.ac3": "",
    "a.eac3": "",
    "a.dts": "-strict -2",
    "a.ogg": "-page_duration 200000",
    "a.opus": "-page_duration 200000",
    "flac.oga": "-page_duration 200000",
    "a.spx": "-ar 16000 -ac 1 -page_duration 200000",
    "a.m4a": "",
    "fast.m4b": "-movflags +faststart",
    "fragments.m4a": "-movflags +empty_moov -frag_duration 300000",
    "alac.m4a": "-c:a alac",
    "a.wma": "",
    "a.mka": "-c:a flac",
    "a.webm": "",
    "clusters.webm": "-cluster_time_limit 200",
    "live.webm": "-live 1",
    "video.mp4": f"{VIDEO} mpeg4",
    "video.mov": f"{VIDEO} mjpeg -c:a pcm_s16be",
    "video.3gp": f"{VIDEO} mpeg4 -c:a aac",
    "video.mkv": f"{VIDEO} mpeg4 -c:a aac",
    "video.avi": f"{VIDEO} mpeg4 -c:a libmp3lame",
    "video.flv": f"{VIDEO} flv -c:a aac",
    "video.wmv": f"{VIDEO} wmv2",
    "video.ogv": f"{VIDEO} libtheora -page_duration 200000",
    "video.mpg": f"{VIDEO} mpeg2video",
    "video.vob": f"{VIDEO} mpeg2video -c:a ac3",
    "video.ts": f"{VIDEO} mpeg2video -c:a aac",
    "video.m2ts": f"{VIDEO} mpeg2video -c:a ac3",
    "video.mxf": f"{VIDEO} mpeg2video -ar 48000",
}


def ffmpeg(*words):
    command = ["ffmpeg", "-nostdin", "-v", "error", "-y", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stderr


@contextmanager
def file_size_limit(size):
    """Let writes fail beyond `size` bytes of any file, as they do on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def sweeps(seconds=2.0, rate=44100, channels=2):
    """(time, channel) audio that never repeats, so that a shift in time shows."""
    time = np.arange(round(seconds * rate))[:, None] / rate
    audio = 0.3 * np.sin(2 * np.pi * (200 + 170 * np.arange(channels) + 150 * time) * time)
    return audio + np.random.default_rng(0).normal(0, 0.002, audio.shape)


def encode(folder, kinds, audio, rate=44100):
    """Write (time, channel) audio as each of `kinds`, and return the paths by name."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / ".source.wav", audio, rate, "PCM_16")
    picture = f"color=s=32x32:r=25:d={len(audio) / rate}"
    words = ["-i", folder / ".source.wav", "-f", "lavfi", "-i", picture]
    for name, options in kinds.items():
        words += [*options.split(), "-map", "0:a", "-metadata", "title=Été", folder / name]
    ffmpeg(*words)
    return {name: folder / name for name in kinds}


def decode(paths):
    """Return ffmpeg's (channel, time) audio and its rate, for each path."""
    outputs = [Path(path).with_name(f".{Path(path).name}.decoded.wav") for path in paths]
    words = [word for path in paths for word in ("-i", path)]
    for index, output in enumerate(outputs):
        words += ["-map", f"{index}:a:0", "-c:a", "pcm_f32le", output]
    ffmpeg(*words)
    read = (soundfile.read(output, dtype="float32", always_2d=True) for output in outputs)
    return [(audio.T, rate) for audio, rate in read]
