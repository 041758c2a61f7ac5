import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import snr, tone, write

from priorsep.audio.reading import read_audio


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[
            ("a.wav", {"subtype": s})
            for s in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
        ],
        ("a.wav", {"format": "WAVEX"}),
        ("a.wav", {"format": "RF64"}),
        ("wrong.mp3", {"format": "FLAC"}),
        ("wrong.wav", {"format": "MP3"}),
        ("a.opus", {"format": "OGG", "subtype": "OPUS"}),
        *[(f"[живой] take 1.2.{suffix}", {}) for suffix in ("FLAC", "ogg", "mp3", "aiff")],
    ],
)
def test_formats_are_read_to_the_sample(name, options):
    audio = np.stack([tone(300, 1, 48000), tone(700, 1, 48000)], 1)
    waveform, rate = read_audio(write(name, audio, 48000, **options))
    assert rate == 48000 and waveform.shape == (2, 48000) and snr(waveform.T, audio) > 20


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.m4a", "video.mp4", "video.mkv"])
def test_containers(name, ffmpeg):
    audio = np.stack([tone(300, 1, 48000)] * 6, 1)
    audio[:, 3] = 0
    video = ["-f", "lavfi", "-i", "color=s=16x16:d=1", "-c:v", "mpeg4"] * name.startswith("video")
    codec = ["-c:a", "flac"] * name.endswith("mkv")
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", write("a.wav", audio, 48000), *video, *codec, name],
        check=True,
    )
    waveform, _ = read_audio(Path(name))
    assert waveform.shape == (6, 48000) and snr(waveform.T, audio) > 15


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF, 0x7FFFF000])
def test_a_streamed_header_without_a_length(size):
    data = bytearray(write("a.wav").read_bytes())
    data[4:8] = data[40:44] = struct.pack("<I", size)
    Path("a.wav").write_bytes(data)
    assert snr(read_audio(Path("a.wav"))[0][0], tone()) > 60


@pytest.mark.parametrize(("name", "subtype"), [("a.w64", "MS_ADPCM"), ("a.aiff", "GSM610")])
def test_an_intact_file_whose_length_ffmpeg_misreads(name, subtype, caplog):
    waveform, _ = read_audio(write(name, subtype=subtype))
    assert snr(waveform[0, :8000], tone()) > 10 and not caplog.text


def test_audio_far_beyond_a_stale_header_gets_a_warning(caplog):
    header = write("a.wav").read_bytes()[:44]
    Path("a.wav").write_bytes(header + write("b.wav", tone(seconds=30)).read_bytes()[44:])
    assert read_audio(Path("a.wav"))[0].shape == (1, 8000) and "incomplete" in caplog.text
