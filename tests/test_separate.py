"""`Separator` and `separate` on audio as people have it."""

import os
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from helpers import fails, run, snr, tone, write

import priorsep
from priorsep import Separator, UserError
from priorsep.audio.reading import read_audio
from priorsep.audio.writing import write_stems
from priorsep.dsp.masks import apply_masks
from priorsep.dsp.stft import Stft
from priorsep.solvers import Solver


class Crossover(Solver):
    """Splits at 1 kHz, and insists on its own rate and level."""

    chunk_seconds = 1.0

    def __init__(self):
        super().__init__(["low", "high"], 8000, 0.2)

    def forward(self, mixture, generator=None):
        torch.testing.assert_close(
            mixture.square().mean(1).sqrt(), torch.full((len(mixture),), 0.2)
        )
        low = (torch.arange(129) < 32).float()[:, None]
        return apply_masks(mixture, torch.stack([low, 1 - low]), Stft(256, 64))


@pytest.fixture(scope="module")
def model(tiny_runs):
    return ["--model", tiny_runs / "posterior-tiny"]


def stems_of(folder):
    return [read_audio(path) for path in sorted(Path(folder).iterdir())]


@pytest.mark.parametrize("rate", [8000, 11025, 44100, 192000])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1e-3, 0), (0.1, 0.4)])
def test_rate_level_offset_and_chunks_leave_the_result_alone(rate, gain, offset):
    low, high = gain * tone(300, 3.3, rate), gain * tone(2500, 3.3, rate)
    stems = Separator(Crossover())(low + high + offset, rate)
    assert snr(stems["low"] + stems["high"], low + high + offset) > 90
    assert snr(stems["low"] - offset / 2, low) > 33 and snr(stems["high"] - offset / 2, high) > 33
    inner = slice(rate // 10, -rate // 10)
    assert np.abs(stems["low"].numpy() - offset / 2 - low)[inner].max() < 0.01 * gain


@pytest.mark.parametrize(
    "pans",
    [
        [(1, 1), (1, 1)],
        [(1, -1), (1, -1)],
        [(1, 0), (0, 1)],
        [(1, 0.5, 0, 0, 0.2, -1), (0, 1, 1, 0, 0, 0.3)],
    ],
)
def test_channels_keep_their_image(pans):
    low, high = (
        np.outer(pan, tone(hertz, 1, 16000)) for pan, hertz in zip(pans, (300, 2500), strict=True)
    )
    stems = Separator(Crossover())(low + high, 16000)
    assert (
        stems["low"].dtype == torch.float64
        and snr(stems["low"], low) > 28
        and snr(stems["high"], high) > 28
    )


def test_the_band_above_the_model_follows_the_source_just_below_it():
    low, high = tone(300, 1, 32000), tone(2500, 1, 32000) + tone(10000, 1, 32000)
    assert snr(Separator(Crossover())(low + high, 32000)["high"], high) > 30
    assert snr(Separator(Crossover(), exact_sum=False)(low + high, 32000)["high"], high) < 4


@pytest.mark.parametrize("shape", [(1,), (80,), (2, 441), (3, 2, 500)])
def test_short_input_and_silence(shape):
    x = torch.randn(shape)
    stems = Separator(Crossover())(x, 44100)
    torch.testing.assert_close(stems["low"] + stems["high"], x, atol=1e-5, rtol=0)
    assert not any(stem.any() for stem in Separator(Crossover())(0 * x, 44100).values())


@pytest.mark.parametrize(
    ("waveform", "message"),
    [
        (torch.zeros(0), "shape"),
        (torch.zeros(9, dtype=torch.int16), "floats"),
        (torch.ones(900, 2), "last axis"),
        (torch.full((9,), torch.nan), "NaN"),
    ],
)
def test_bad_waveforms(waveform, message):
    with pytest.raises(UserError, match=message):
        Separator(Crossover())(waveform, 8000)


def test_streaming_holds_little_more_than_a_chunk():
    fed = []
    blocks = (fed.append(1) or torch.randn(1, 1000) for _ in range(200))
    done = 0
    for block in Separator(Crossover()).stream(blocks, 8000):
        done += block.shape[-1]
        assert 1000 * len(fed) - done < 13000
    assert done == 200000


def test_load_with_settings_and_seed(tiny_runs):
    x = torch.from_numpy(tone(seconds=0.1))
    stems = [
        Separator.load(tiny_runs / "flow-tiny", steps=3, seed=seed)(x, 8000)["saw"]
        for seed in (0, 0, 1)
    ]
    assert torch.equal(stems[0], stems[1]) and not torch.equal(stems[0], stems[2])
    with pytest.raises(UserError, match="Did you mean 'steps'"):
        Separator.load(tiny_runs / "flow-tiny", step=3)
    with pytest.raises(UserError, match="cannot use a posterior model"):
        Separator.load(tiny_runs / "flow-tiny", tiny_runs / "posterior-tiny")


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


def test_bad_files_are_named_and_the_rest_are_done(model):
    write("in/good.wav")
    write("in/nan.wav", np.float32([0, np.nan] * 99), subtype="FLOAT")
    write("in/no samples.wav", np.zeros(0))
    write("in/slow.wav", rate=500)
    Path("in/empty.wav").touch()
    Path("in/text.mp3").write_text("#EXTM3U\ngood.wav\n")
    Path("in/._good.wav").write_text("resource fork")
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 80000)
    cut = [
        write(f"in/cut {s}.{s.lower()}", noise, format=s)
        for s in ("WAV", "FLAC", "AIFF", "OGG", "MP3")
    ]
    cut.append(write("in/cut RF64.wav", noise, format="RF64"))
    for path in cut:
        os.truncate(path, path.stat().st_size // 2)
    lines = fails("separate", "in", "nowhere.wav", *model).splitlines()
    causes = {
        "nan.wav": "NaN",
        "no samples.wav": "no samples",
        "slow.wav": "500 Hz",
        "empty.wav": "empty",
    }
    causes |= {"text.mp3": "not audio", "nowhere.wav": "no such file"} | {
        path.name: "truncated" for path in cut
    }
    for name, cause in causes.items():
        assert any(name in line and cause in line.split(name)[1] for line in lines), name
    assert len(lines) == len(causes) + 1 and os.listdir("separated") == ["good"]


def test_stems_match_the_input_and_names_do_not_collide(model):
    audio = np.stack([tone(300, 1, 44100), tone(9000, 1, 44100)], 1)
    for path in ("in/a/take.wav", "in/b/take.flac", "in/take-2.wav"):
        write(path, audio, 44100)
    run("separate", "in", *model, "-o", "in/out")
    assert sorted(os.listdir("in/out")) == ["take", "take-2", "take-3"]
    (saw, rate), (square, _) = stems_of("in/out/take")
    assert rate == 44100 and snr((saw + square).T, audio) > 60
    assert soundfile.info("in/out/take/saw.wav").subtype == "FLOAT"
    assert fails("separate", "in", *model, "-o", "in/out").count("--overwrite") == 3
    run("separate", "in", *model, "-o", "in/out", "--overwrite")
    assert len(os.listdir("in/out")) == 3


def test_an_input_is_never_overwritten(model):
    write("saw/saw.wav")
    assert "replace an input" in fails("separate", "saw/saw.wav", *model, "-o", ".", "--overwrite")


def test_integer_formats_share_one_gain(model):
    write("loud.wav", 10 * tone(), subtype="FLOAT")
    run("separate", "loud.wav", *model, "--format", "flac", "--bit-depth", 16)
    (saw, _), (square, _) = stems_of("separated/loud")
    assert 0.99 < max(saw.abs().max(), square.abs().max()) < 1
    assert np.corrcoef((saw + square)[0], tone())[0, 1] > 0.99999
    assert "Choose from: 24, 16" in fails(
        "separate", "loud.wav", *model, "--format", "flac", "--bit-depth", 32
    )


def test_an_interrupted_run_leaves_nothing():
    def blocks():
        yield torch.zeros(2, 1, 100)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_stems([Path("out/a.wav"), Path("out/b.wav")], blocks(), 8000)
    assert os.listdir() == []


@pytest.mark.parametrize(
    "family", ["flow-tiny", "predictor-tiny-saw", "instglow-tiny", "transformer-tiny-saw"]
)
def test_sample(family, tiny_runs):
    command = ["sample", "--model", tiny_runs / family, "--count", 2, "--seconds", 0.1]
    run(*command)
    first, second = (read_audio(Path(f"samples/saw-{number}.wav"))[0] for number in (1, 2))
    assert first.shape == (1, 1470) and first.any() and not torch.equal(first, second)
    assert "--overwrite" in fails(*command)
    run(*command, "--overwrite")
    assert torch.equal(read_audio(Path("samples/saw-1.wav"))[0], first)


@pytest.mark.parametrize(
    "names",
    [
        ["flow-tiny"],
        ["instglow-tiny"],
        ["predictor-tiny-saw", "predictor-tiny-square"],
        ["transformer-tiny-saw", "transformer-tiny-square"],
    ],
)
def test_the_models_choose_their_solver(names, tiny_runs):
    for name in names:
        priorsep.export_model(priorsep.load_model(tiny_runs / name), f"{name}.safetensors")
    models = [word for name in names for word in ("--model", f"{name}.safetensors")]
    setting = "candidates=2" if "transformer" in names[0] else "steps=3"
    run("separate", write("a.wav", tone(seconds=0.1)), *models, "--set", setting)
    assert snr(sum(stem for stem, _ in stems_of("separated/a"))[0], tone(seconds=0.1)) > 60


def test_bfloat16_and_half_exports_change_little(model):
    write("in.wav", tone(300) + tone(2000))
    run("export", model[1], "-o", "full.safetensors")
    run("export", model[1], "-o", "half.safetensors", "--half")
    assert os.path.getsize("half.safetensors") < 0.6 * os.path.getsize("full.safetensors")
    run("separate", "in.wav", *model, "-o", "full")
    run("separate", "in.wav", *model, "-o", "bf16", "--precision", "bf16-mixed")
    run("separate", "in.wav", "--model", "half.safetensors", "-o", "half")
    full, bf16, half = (stems_of(f"{name}/in")[0][0] for name in ("full", "bf16", "half"))
    assert 30 < snr(bf16, full) < snr(half, full) < 140
