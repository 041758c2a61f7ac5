import numpy as np
import pytest
import torch
from helpers import snr, tone

from priorsep import Separator, UserError, load_model
from priorsep.dsp.masks import apply_masks
from priorsep.dsp.stft import Stft
from priorsep.separator import MOST_CHUNKS
from priorsep.solvers import Solver


class Crossover(Solver):
    """Splits at `hertz`, and insists on its own rate and level."""

    chunk_seconds = 1.0

    def __init__(self, hertz=1000):
        super().__init__(["low", "high"], 8000, 0.2)
        self.hertz = hertz

    def forward(self, mixture, generator=None):
        torch.testing.assert_close(
            mixture.square().mean(1).sqrt(), torch.full((len(mixture),), 0.2)
        )
        low = (torch.fft.rfftfreq(256, 1 / 8000) < self.hertz).float()[:, None]
        return apply_masks(mixture, torch.stack([low, 1 - low]), Stft(256, 64))


@pytest.mark.slow
@pytest.mark.parametrize("rate", [8000, 11025, 44100, 192000])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1e-3, 0), (0.1, 0.4)])
def test_rate_level_offset_and_chunks_leave_the_result_alone(rate, gain, offset):
    low = gain * tone(300, 3.3, rate)
    high = gain * tone(2500, 3.3, rate)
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


@pytest.mark.parametrize("one_pass", [False, True])
@pytest.mark.parametrize("decibels", [-20, -31, -60, -125])
@pytest.mark.parametrize("loud_channels", [1, 2])
def test_a_quiet_channel_is_separated_like_a_loud_one(decibels, loud_channels, one_pass):
    class ByPitch(Crossover):
        """Gives all to one source, so no mask from another channel's stems can stand in for it."""

        def forward(self, mixture, generator=None):
            low = super().forward(mixture).square().sum(2).argmax(1) == 0
            return torch.stack([low, ~low], 1)[..., None] * mixture[:, None]

    solver = ByPitch()
    solver.one_pass = one_pass
    loud = tone(300, 1, 16000) + tone(2500, 1, 16000, 0.1) + tone(6000, 1, 16000, 0.1)
    quiet = 10 ** (decibels / 20) * (tone(2510, 1, 16000) + tone(6010, 1, 16000, 0.1))
    stems = Separator(solver)(np.stack([*loud_channels * [loud], quiet]), 16000)
    assert snr(stems["high"][-1], quiet) > 30 and snr(stems["low"][0], loud) > 30


def test_a_callers_model_can_still_be_trained():
    model = load_model("speech-piano").train().requires_grad_()
    x = torch.from_numpy(tone(seconds=0.2))
    stems = Separator.load(model)(x, 8000)
    assert all(m.training for m in model.modules()) and all(
        p.requires_grad for p in model.parameters()
    )
    assert snr(stems["piano"], Separator.load("speech-piano")(x, 8000)["piano"]) > 60


def test_the_band_above_the_model_follows_the_source_just_below_it():
    low = tone(300, 1, 32000)
    high = tone(2500, 1, 32000) + tone(10000, 1, 32000)
    assert snr(Separator(Crossover())(low + high, 32000)["high"], high) > 30
    assert snr(Separator(Crossover(), exact_sum=False)(low + high, 32000)["high"], high) < 4


@pytest.mark.parametrize("pans", [[1], [1, 0.5]], ids=["mono", "an axis left out"])
def test_the_band_above_the_model_changes_stems_when_the_sound_below_it_does(pans):
    rate = 44100
    late = np.clip((np.arange(rate) / rate - 0.7) / 0.01, 0, 1).astype("f")
    treble = tone(10000, 1, rate)
    sources = (1 - late) * (tone(2200, 1, rate) + treble), late * (tone(3200, 1, rate) + treble)
    low, high = (np.outer(np.float32(pans), source) for source in sources)
    stems = Separator(Crossover(2700))(low + high, rate)
    assert snr(stems["low"][:, 2000:29000], low[:, 2000:29000]) > 60
    assert snr(stems["high"][:, 33000:42000], high[:, 33000:42000]) > 60
    assert snr(stems["low"] + stems["high"], low + high) > 100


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


@pytest.mark.slow
def test_load_with_settings_and_seed(tiny_runs):
    x = torch.from_numpy(tone(seconds=0.1))
    stems = [
        Separator.load(tiny_runs / "flow-tiny", steps=3, seed=seed)(x, 8000)["saw"]
        for seed in (0, 0, 1)
    ]
    assert torch.equal(stems[0], stems[1]) and not torch.equal(stems[0], stems[2])
    with pytest.raises(UserError, match="Did you mean 'steps'"):
        Separator.load(tiny_runs / "flow-tiny", step=3)
    with pytest.raises(UserError, match="cannot be combined with other models"):
        Separator.load(tiny_runs / "flow-tiny", tiny_runs / "posterior-tiny")


@pytest.mark.parametrize("seconds", [0.4, 1, 1.5, 1.875, 6.3])
def test_chunks_side_by_side_give_what_one_thread_gives(seconds):
    solver = Crossover()
    solver.one_pass = True
    x = torch.randn(2, round(8000 * seconds))
    threads = torch.get_num_threads()
    results = []
    try:
        for count in (1, 3):
            torch.set_num_threads(count)
            results.append(Separator(solver)(x, 8000))
            assert torch.get_num_threads() == count
    finally:
        torch.set_num_threads(threads)
    torch.testing.assert_close(*results)
    torch.testing.assert_close(results[1]["low"] + results[1]["high"], x, atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    ("models", "settings"),
    [
        (["band"], {}),
        (["speech-piano"], {}),
        (["speech-diffusion", "piano-diffusion"], {"steps": 2, "temperature": 1.0}),
    ],
)
def test_chunks_in_one_batch_get_the_stems_that_they_get_alone(models, settings, monkeypatch):
    """They are wide, narrow, silent and wide again, and the last one is shorter."""
    x = 0.1 * torch.randn(2, 12000)
    x[1, 1500:4000] = x[0, 1500:4000] + 0.01 * x[1, 1500:4000]
    x[:, 5000:7500] = 0
    separator = Separator.load(*models, chunk_seconds=0.25, **settings)
    rows = []
    for name in ("forward", "forward_stereo"):
        method = getattr(separator.solver, name)
        setattr(separator.solver, name, lambda x, g, f=method: rows.append(len(x)) or f(x, g))
    alone = separator(x, 8000)
    calls = len(rows)
    monkeypatch.setitem(MOST_CHUNKS, "cpu", 8)
    torch.testing.assert_close(separator(x, 8000), alone, atol=1e-5, rtol=0)
    assert len(rows) - calls <= calls / 2 and sum(rows[calls:]) == sum(rows[:calls])
