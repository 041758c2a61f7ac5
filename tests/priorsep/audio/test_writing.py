import io
import os
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest
import soundfile
import torch
from media import decode, file_size_limit

from priorsep import UserError
from priorsep.audio.reading import read_audio
from priorsep.audio.tags import Tags
from priorsep.audio.writing import FORMATS, check_fits, write_stems


def test_an_interrupted_run_leaves_nothing():
    def blocks():
        yield torch.zeros(2, 1, 100)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_stems([Path("out/a.wav"), Path("out/b.wav")], blocks(), 8000)
    assert os.listdir() == []


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_format_is_refused_or_holds_the_audio(suffix):
    rates = [1000, 8000, 11025, 44101, 65535, 65541, 96000, 200000, 200001, 655350, 768000]
    for rate, channels in [*((rate, 2) for rate in rates), *((8000, n) for n in (1, 3, 8, 9, 64))]:
        path = Path(f"{rate}-{channels}.{suffix}")
        audio = 0.1 * torch.randn(1, channels, 3000)
        try:
            check_fits(suffix, rate, channels)
        except UserError:
            with pytest.raises(UserError, match="cannot hold"):
                write_stems([path], [audio], rate)
            assert suffix not in ("wav", "aiff") and not path.exists()
        else:
            write_stems([path], [audio], rate)
            waveform, found = read_audio(path)
            assert (waveform.shape, found) == ((channels, 3000), rate)


@pytest.mark.parametrize(
    ("name", "rate", "speakers", "message"),
    [
        ("a.ogg", 352800, "", "352800 Hz"),
        ("a.mp3", 96000, "FL FR", "96000 Hz"),
        ("a.mp3", 48000, "FL FR FC", "3 channels"),
        ("a.ogg", 48000, "FL FR LFE", "speakers FL FR LFE"),
    ],
)
def test_a_refusal_comes_before_the_work(name, rate, speakers, message):
    blocks = (pytest.fail("the work began") for _ in range(1))
    with pytest.raises(UserError, match=message):
        write_stems([Path("out", name)], blocks, rate, speakers=speakers.split())
    assert os.listdir() == []


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["mp3", "ogg"])
@pytest.mark.parametrize("bitrate", [None, 64])
@pytest.mark.parametrize("level", [0.95, 3.0])
def test_lossy_stems_decode_without_clipping(suffix, bitrate, level, ffmpeg):
    loud = level * torch.randn(2, 20000).sign()
    paths = [Path(f"loud.{suffix}"), Path(f"quiet.{suffix}")]
    gain = write_stems(paths, [torch.stack([loud, 0.1 * loud])], 44100, bitrate=bitrate)
    (first, _), (second, _) = decode(paths)
    assert 0.8 < np.abs(first).max() <= 1 and gain < 1
    assert second.std() / first.std() == pytest.approx(0.1, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "rate", "asked", "wanted"),
    [
        ("mp3", 44100, None, 320),
        ("mp3", 16000, None, 160),
        ("mp3", 8000, None, 64),
        ("mp3", 48000, 64, 64),
        ("mp3", 44100, 192, 192),
        ("mp3", 44100, 40, 40),
        ("mp3", 22050, 320, 160),
        ("ogg", 44100, None, 320),
        ("ogg", 44100, 96, 96),
        ("ogg", 48000, 200, 200),
        ("ogg", 44100, 8, 64),
    ],
)
def test_the_bit_rate_is_the_one_asked_for_or_a_warning_names_it(
    suffix, rate, asked, wanted, caplog
):
    path = Path(f"a.{suffix}")
    write_stems([path], [0.1 * torch.randn(1, 2, 2 * rate + 1)], rate, bitrate=asked)
    with av.open(path) as container:
        assert container.streams.audio[0].bit_rate / 1000 == pytest.approx(wanted, rel=0.15)
    assert path.stat().st_size * 8 / 2000 == pytest.approx(wanted, rel=0.5)
    assert read_audio(path)[0].shape == (2, 2 * rate + 1)
    assert (f"using {wanted}" in caplog.text) == (asked not in (None, wanted))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_disk_that_fills_at_any_byte_leaves_no_file(suffix, monkeypatch):
    monkeypatch.setattr("priorsep.audio.writing.TemporaryFile", lambda dir: io.BytesIO())
    monkeypatch.setattr(os, "fsync", lambda number: None)
    paths = [Path(f"a.{suffix}"), Path(f"b.{suffix}")]
    audio = torch.stack([torch.zeros(1, 9001), 0.1 * torch.randn(1, 9001)])
    for tags in (None, Tags({"artist": "Nobody"})):
        write_stems(paths, [audio], 44100, tags=tags)
        size = paths[1].stat().st_size
        for path in paths:
            path.unlink()
        for limit in [*range(0, size, size // 20), size - 30, size - 2, size - 1]:
            with pytest.raises((UserError, OSError)), file_size_limit(limit):
                write_stems(paths, [audio], 44100, tags=tags)
            assert os.listdir() == [], limit


def test_windows_gets_a_name_as_text(monkeypatch):
    names = []
    opener = soundfile.SoundFile
    monkeypatch.setattr(soundfile, "SoundFile", lambda *a: names.append(a[0]) or opener(*a))
    monkeypatch.setattr("priorsep.files.sys", SimpleNamespace(platform="win32"))
    write_stems([Path("歌/été.wav")], [torch.zeros(1, 1, 10)], 8000)
    assert isinstance(names[0], str) and "歌" in names[0]  # soundfile then uses the wide call.


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff"])
@pytest.mark.parametrize("bits", [16, 24])
def test_integer_samples_survive_bit_for_bit_and_others_are_rounded(suffix, bits):
    full = 2 ** (bits - 1)
    steps = np.random.default_rng(0).integers(-full, full, (3001, 2), np.int32)
    steps[0] = -full, full - 1
    soundfile.write(f"in.{suffix}", steps << 32 - bits, 8000, f"PCM_{bits}")
    audio = read_audio(Path(f"in.{suffix}"))[0]
    paths = [Path(f"same.{suffix}"), Path(f"faint.{suffix}")]
    stems = torch.stack([audio, 0.4 / full * audio])
    assert write_stems(paths, [stems], 8000, str(bits), tags=Tags({"artist": "Nobody"})) == 1
    assert np.array_equal(soundfile.read(paths[0], dtype="int32")[0] >> 32 - bits, steps)
    assert not soundfile.read(paths[1])[0].any()
