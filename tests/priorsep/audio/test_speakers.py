"""Each channel keeps its speaker. ffmpeg says which speaker a tone is in."""

from pathlib import Path

import media
import numpy as np
import pytest
import soundfile
import torch

from priorsep.audio.reading import AudioFile, read_audio
from priorsep.audio.speakers import SPEAKERS
from priorsep.audio.writing import write_stems

RATE = 48000
HERTZ = {speaker: 300 + 200 * index for index, speaker in enumerate(SPEAKERS)} | {"LFE": 60}
USUAL = ["FL FR FC", "FL FR BL BR", "FL FR FC BL BR", "FL FR FC LFE BL BR"]
USUAL += ["FL FR FC LFE BC SL SR", "FL FR FC LFE BL BR SL SR"]
UNUSUAL = ["FC LFE", "FL FR LFE", "FL FR FC BC", "FL FR FC LFE SL SR", "FL FR FC LFE BL BR FLC FRC"]


def tones(speakers):
    time = np.arange(RATE // 4 + 1) / RATE
    return np.float32([0.1 * np.sin(2 * np.pi * HERTZ[speaker] * time) for speaker in speakers])


def heard(audio):
    return np.abs(np.fft.rfft(np.asarray(audio), RATE)).argmax(-1)


def test_every_format_is_read_in_one_order(ffmpeg):
    speakers = USUAL[3].split()
    kinds = {
        f"a.{s}": "" for s in ("wav", "flac", "ogg", "opus", "m4a", "aac", "caf", "wv", "aiff")
    }
    kinds |= {
        "a.mov": "-c:a pcm_s16le",
        "alac.m4a": "-c:a alac",
        "a.ac3": "",
        "a.dts": "-strict -2",
    }
    for path in media.encode("in", kinds, tones(speakers).T, RATE).values():
        found = [name.replace("S", "B") for name in AudioFile(path).speakers]
        assert found == speakers, path
        assert heard(read_audio(path)[0]) == pytest.approx([HERTZ[s] for s in speakers], abs=3)


def test_a_container_may_list_its_speakers_in_any_order():
    film = ["FL", "FC", "FR", "BL", "BR", "LFE"]
    soundfile.write("a.caf", tones(film).T, RATE)
    labels = b"".join((SPEAKERS.index(name) + 1).to_bytes(4) + bytes(16) for name in film)
    chunk = b"chan" + (12 + len(labels)).to_bytes(8) + bytes(8) + (6).to_bytes(4) + labels
    data = Path("a.caf").read_bytes()
    Path("a.caf").write_bytes(data[:52] + chunk + data[52:])
    assert heard(read_audio(Path("a.caf"))[0]).tolist() == [HERTZ[s] for s in USUAL[3].split()]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "ogg"])
def test_every_format_is_written_with_its_speakers(suffix, ffmpeg):
    layouts = [layout.split() for layout in USUAL + UNUSUAL * (suffix != "ogg")]
    inputs = []
    outputs = []
    for index, speakers in enumerate(layouts):
        path = Path(f"{index}.{suffix}")
        write_stems([path], [torch.from_numpy(tones(speakers))[None]], RATE, speakers=speakers)
        assert AudioFile(path).speakers == tuple(speakers)
        assert soundfile.info(path).frames == RATE // 4 + 1
        by_name = "|".join(f"c{number}=0.9*{name}" for number, name in enumerate(speakers))
        inputs += ["-i", path]
        outputs += ["-map", index, "-af", f"pan={len(speakers)}c|{by_name}", f"heard{index}.wav"]
    media.ffmpeg(*inputs, *outputs)
    for index, speakers in enumerate(layouts):
        audio = soundfile.read(f"heard{index}.wav")[0].T
        assert heard(audio) == pytest.approx([HERTZ[name] for name in speakers], abs=3)


def test_a_long_wav_keeps_its_speakers(monkeypatch):
    monkeypatch.setattr("priorsep.audio.writing.WAV_LIMIT", 100)
    speakers = ("FL", "FR", "LFE")
    write_stems([Path("a.wav")], [torch.from_numpy(tones(speakers))[None]], RATE, None, speakers)
    assert soundfile.info("a.wav").format == "RF64"
    assert AudioFile(Path("a.wav")).speakers == speakers


def test_channels_without_names_come_back_from_ogg_in_their_order():
    audio = tones(USUAL[3].split())
    write_stems([Path("a.ogg")], [torch.from_numpy(audio)[None]], RATE)
    assert heard(read_audio(Path("a.ogg"))[0]) == pytest.approx(heard(audio), abs=3)
