"""The weights that ship with the package, on real recordings that they were not trained on."""

from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import run, snr, write

from priorsep import Separator, load_model
from priorsep.audio.reading import read_audio
from priorsep.audio.resampling import resample
from priorsep.metrics.separation import si_sdr
from priorsep.pretrained import bundled_models

BAND = ("drums", "bass", "vocals", "other")
SOURCES = {
    "band": BAND,
    "speech-background": ("speech", "background"),
    "speech-piano": ("speech", "piano"),
    **{name: (name,) for name in (*BAND, "speech", "piano")},
    **{f"{name}-prior": (name,) for name in ("speech", "piano")},
    **{f"{name}-diffusion": (name,) for name in ("speech", "piano")},
    "rest-diffusion": ("rest",),
}
#: The names, and the least mean SI-SDRi on every fourth item.
SETS = {("speech-piano",): 12.0, ("speech", "piano"): 10.0}


@pytest.fixture(scope="module")
def whole_set(samples):
    """(item, [speech, piano], time) at 16 kHz."""
    folders = sorted((samples / "speech-piano-dev").iterdir())
    solos = [[next(f.glob(f"{name}.*")) for name in ("speech", "piano")] for f in folders]
    return torch.stack([torch.cat([read_audio(path)[0] for path in pair]) for pair in solos])


@pytest.fixture(scope="module")
def items(whole_set):
    return whole_set[::4]


def separate(separator, mixtures, rate=16000):
    stems = separator(mixtures[:, None], rate)
    return torch.cat([stems["speech"], stems["piano"]], 1)


def gain(estimates, references):
    mixtures = references.sum(1, keepdim=True).expand_as(references)
    both = [si_sdr(x[:, :, None], references[:, :, None]) for x in (estimates, mixtures)]
    return float((both[0] - both[1]).mean())


def test_each_has_a_card_and_all_are_small():
    files = bundled_models()
    assert files.keys() == {*SOURCES, "piano-notes"}
    assert sum(path.stat().st_size for path in files.values()) < 55e6
    for path in files.values():
        assert "CC BY" in path.with_suffix(".md").read_text(encoding="utf-8")
    for name, sources in SOURCES.items():
        assert set(load_model(name).sources) == set(sources)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("models", "stems"),
    [
        ([], "bass drums other vocals"),
        (["speech-piano"], "piano speech"),
        (["speech", "piano"], "piano speech"),
        (["speech"], "rest speech"),
        (["speech-prior", "piano-prior"], "piano speech"),
        (["speech-diffusion", "piano-diffusion"], "piano speech"),
        (["speech-diffusion"], "rest speech"),
        (["speech-diffusion", "piano-diffusion", "rest-diffusion"], "piano rest speech"),
        (["band"], "bass drums other vocals"),
        (["speech-background"], "background speech"),
        (BAND, "bass drums other vocals"),
        (["drums", "speech", "piano"], "drums piano rest speech"),
    ],
)
def test_separate_needs_only_a_file(models, stems):
    write("talk.wav", np.random.default_rng(0).uniform(-0.5, 0.5, (22050, 2)), 44100)
    run("separate", "talk.wav", *(word for name in models for word in ("--model", name)))
    assert sorted(path.stem for path in Path("separated/talk").glob("[!.]*")) == stems.split()


@pytest.mark.slow
@pytest.mark.parametrize("names", SETS)
def test_they_separate_at_any_level_offset_and_rate(names, items):
    separator = Separator.load(*names)
    mixtures = items.sum(1)
    score = gain(separate(separator, mixtures), items)
    assert score > SETS[names]
    assert gain(separate(separator, 1e-3 * mixtures + 0.01), items) == pytest.approx(
        score, abs=0.02
    )
    fast = resample(items, 16000, 44100)
    assert gain(separate(separator, fast.sum(1), 44100), fast) == pytest.approx(score, abs=0.2)


@pytest.mark.slow
def test_the_priors_separate_with_no_settings(items):
    pieces = items[..., :64000]
    assert gain(separate(Separator.load("speech-prior", "piano-prior"), pieces.sum(1)), pieces) > 4


@pytest.mark.slow
def test_the_diffusion_priors_separate_with_no_settings_and_keep_the_sum(items):
    mixtures = items[:2].sum(1)
    stems = separate(Separator.load("speech-diffusion", "piano-diffusion"), mixtures)
    assert gain(stems, items[:2]) > 9.5
    assert snr(stems.sum(1), mixtures) > 80


@pytest.mark.slow
@pytest.mark.parametrize("faint", [0, 1])
def test_the_diffusion_priors_improve_both_stems_with_one_source_10_db_down(faint, items):
    pieces = items[:2] / items[:2].std(2, keepdim=True)
    pieces[:, faint] *= 10**-0.5
    stems = separate(Separator.load("speech-diffusion", "piano-diffusion"), pieces.sum(1))
    loud = pieces[:, 1 - faint, None]
    assert si_sdr(stems[:, 1 - faint, None], loud).mean() > 10 + 3


@pytest.mark.slow
def test_a_piano_20_db_over_speech_gains_on_average(whole_set):
    """Single items lose up to 6 dB, as the cards say."""
    speech, piano = (whole_set / whole_set.std(2, keepdim=True)).unbind(1)
    stems = separate(Separator.load("speech-diffusion", "piano-diffusion"), 0.1 * speech + piano)
    assert si_sdr(stems[:, 1, None], piano[:, None]).mean() > 20


@pytest.mark.slow
def test_a_rooms_rumble_stays_out_of_the_speech(samples):
    folder = samples / "speech-background-dev/00-room"
    mixture, speech = (read_audio(next(folder.glob(f"{x}.*")))[0] for x in ("mixture", "speech"))
    stem = Separator.load("speech-diffusion")(mixture, 16000)["speech"]
    assert si_sdr(stem, speech) > si_sdr(mixture, speech) + 10


@pytest.mark.slow
@pytest.mark.parametrize(("name", "other"), [("speech", "piano"), ("piano", "speech")])
def test_one_diffusion_prior_takes_its_source_out_of_the_rest(name, other, items):
    pieces = items[:2]
    stems = Separator.load(f"{name}-diffusion")(pieces.sum(1, keepdim=True), 16000)
    stems[other] = stems["rest"]
    assert gain(torch.cat([stems["speech"], stems["piano"]], 1), pieces) > 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["speech", "piano"])
def test_another_model_takes_a_priors_sample_for_that_source(name):
    run("sample", "--model", f"{name}-prior", "--count", 1, "--seconds", 4, "-o", "drawn")
    sample, rate = read_audio(Path(f"drawn/{name}-1.wav"))
    stem = Separator.load("speech-piano")(sample, rate)[name]
    assert 0.01 < sample.std() < 0.2
    assert stem.square().sum() > 0.8 * sample.square().sum()


@pytest.mark.slow
@pytest.mark.parametrize(("degrees", "piano_gain"), [(8, 1), (30, 0.25), (45, 0.25), (45, 1)])
def test_sparing_the_second_axis_costs_little_at_any_width(degrees, piano_gain, items, monkeypatch):
    angles = torch.tensor([45.0 - degrees, 45.0 + degrees]).deg2rad()
    pans = torch.stack([angles.cos(), angles.sin()], 1) * torch.tensor([[1], [piano_gain]])
    references = items[0, :, None] * pans[..., None]

    def score():
        stems = Separator.load("speech-piano")(references.sum(0), 16000)
        return float(si_sdr(torch.stack([stems["speech"], stems["piano"]]), references).mean())

    spared = score()
    monkeypatch.setattr("priorsep.dsp.stereo.NARROW", 0)
    assert spared > score() - 0.2


@pytest.mark.slow
@pytest.mark.parametrize("names", SETS)
@pytest.mark.parametrize("source", [0, 1])
def test_a_solo_stays_in_its_own_stem(names, source, items):
    solos = items[:, source] - items[:, source].mean(1, keepdim=True)
    powers = separate(Separator.load(*names), solos).square().sum(2)
    assert 10 * (powers[:, source] / powers[:, 1 - source]).log10().min() > 20


@pytest.mark.slow
@pytest.mark.parametrize("source", [0, 1])
def test_the_default_model_returns_a_solo_nearly_unchanged(source, items):
    solos = items[:, source] - items[:, source].mean(1, keepdim=True)
    assert snr(separate(Separator.load("speech-piano"), solos)[:, source], solos) > 20


@pytest.mark.slow
@pytest.mark.parametrize("name", ["band", "speech-background", "speech-piano"])
@pytest.mark.parametrize("rate", [32000, 44100])
def test_no_stem_ends_in_a_click(name, rate):
    """This length ends just before a frame of each transform."""
    length = 6 * 6144 - 3
    mixture = torch.randn(length) + 0.2 * torch.randn(2, length)
    for stem in Separator.load(name)(mixture, rate).values():
        assert stem.abs().max() < 1.5 * mixture.abs().max()
