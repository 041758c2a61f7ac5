import os
from pathlib import Path
from types import SimpleNamespace

import pytest
import soundfile
import torch

from priorsep import UserError
from priorsep.audio.reading import read_audio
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
        path, audio = Path(f"{rate}-{channels}.{suffix}"), 0.1 * torch.randn(1, channels, 3000)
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


def test_windows_gets_a_name_as_text(monkeypatch):
    names, opener = [], soundfile.SoundFile
    monkeypatch.setattr(soundfile, "SoundFile", lambda *a: names.append(a[0]) or opener(*a))
    monkeypatch.setattr("priorsep.files.sys", SimpleNamespace(platform="win32"))
    write_stems([Path("歌/été.wav")], [torch.zeros(1, 1, 10)], 8000)
    assert isinstance(names[0], str) and "歌" in names[0]  # soundfile then uses the wide call.
