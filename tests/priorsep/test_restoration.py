"""Measurements, and repairing them in Python, in `restore`, in `separate` and in `test`."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from helpers import fails, run, snr, write
from scipy import optimize

import priorsep
from priorsep import Separator, UserError
from priorsep.measurements import Chain, Clipping, Gaps, Sum
from priorsep.solvers import Shrinkage, Solver

RATE = 8000


def chord(seconds=1.0, rate=RATE):
    time = torch.arange(round(seconds * rate)) / rate
    return sum(0.3 * torch.sin(2 * torch.pi * hertz * time + hertz) for hertz in (220, 277, 331))


@pytest.mark.parametrize(
    "measurement",
    [Sum(), Clipping(0.5, -0.2), Gaps([(0.2, 0.5)]), Chain([Clipping(0.4), Gaps([(0, 0.3)])])],
)
@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_a_projection_is_the_nearest_point_that_explains_the_recording(measurement):
    truth, start = torch.randn(2, 2, 1, 10, dtype=torch.float64)
    recording = measurement.measure(truth, 10)
    projected = measurement.projection(recording, 10)(start)
    torch.testing.assert_close(measurement.measure(projected, 10), recording)
    torch.testing.assert_close(measurement.projection(recording, 10)(truth), truth)
    ends = [x.flatten() for x in measurement.bounds(recording, 10, 0)]
    sums = optimize.LinearConstraint(np.tile(np.eye(10), 2), *ends)
    x = start.flatten().numpy()
    best = optimize.minimize(lambda y: np.square(y - x).sum(), 0 * x, constraints=sums, tol=1e-10)
    np.testing.assert_allclose(projected.flatten(), best.x, atol=1e-4)


def test_a_tests_clipping_has_the_sdr_that_was_asked_for():
    sources = torch.randn(2, 2, 500)
    clipping = Clipping(sdr_db=5).adapted(sources, RATE)
    assert snr(clipping.measure(sources, RATE), sources.sum(0)) == pytest.approx(5, abs=0.01)


def test_damage_is_repaired_across_chunks_and_intact_samples_keep_their_bits():
    clean = torch.stack([chord(2.5), chord(2.5).flip(0)])
    damaged = Chain([Clipping([0.5, 2.0]), Gaps([(0.9, 0.95), (2, 2.02)])]).measure(
        clean[None], RATE
    )
    restored = priorsep.restore(damaged, RATE, chunk_seconds=1.0, steps=60)
    intact = (damaged == clean) & (damaged != 0)
    assert torch.equal(restored[intact], clean[intact])
    assert snr(restored[~intact], clean[~intact]) > 20 and restored[0].max() > 0.8


def test_only_the_damaged_stretches_are_worked_on(monkeypatch):
    seen = []
    monkeypatch.setattr(Shrinkage, "invert", lambda _, x, *__: seen.append(x.shape[1]) or x[None])
    x = chord(30)
    assert torch.equal(priorsep.restore(x, RATE), x) and not seen
    x[100_000:100_080] = 0
    priorsep.restore(x, RATE)
    assert seen == [80 + 1.2 * RATE]


def test_a_users_solver_of_one_source_is_not_turned_back_into_its_input():
    class Louder(Solver):
        def forward(self, mixture, generator=None):
            return 2 * mixture[:, None]

    solver = Louder(["solo"], RATE, 1.0)
    x = chord().clamp(-0.4, 0.4)
    assert snr(Separator(solver)(x, RATE)["solo"], 2 * x) > 40
    stem = Separator(solver, measurement=Clipping(0.4))(x, RATE)["solo"]
    assert torch.equal(stem.clamp(-0.4, 0.4), x) and stem.max() > 0.79


def test_one_prior_restores_at_the_files_own_rate_but_splits_no_sum():
    clean = chord(0.4, 22050) + 0.01 * torch.sin(2.8 * torch.arange(8820))
    restored = priorsep.restore(clean.clamp(-0.4, 0.4), 22050, "piano-diffusion", steps=3)
    assert snr(restored, clean) > snr(clean.clamp(-0.4, 0.4), clean) + 8
    with pytest.raises(UserError, match="one more model"):
        Separator.load("piano-diffusion", solver="diffusion")(clean, 22050)
    with pytest.raises(UserError, match="only splits a sum"):
        priorsep.restore(clean, 22050, "speech-piano")


@pytest.mark.parametrize("flags", [[], ["--format", "flac", "--bit-depth", 16]])
def test_the_command_says_what_it_found_and_never_clips_again(flags, capsys):
    write("in/loud.wav", (2 * chord(0.5)).clamp(-1, 0.999).numpy())
    write("in/clean.wav", chord(0.5).numpy())
    run("restore", "in", "--steps", 40, "--report", *flags)
    said = capsys.readouterr().out
    assert "loud.wav: clipping at 0.0 dBFS" in said and "clean.wav: no clipping" in said
    loud, clean = (
        soundfile.read(*Path("restored", n).glob("restored.*"))[0] for n in ("loud", "clean")
    )
    assert np.array_equal(clean, soundfile.read("in/clean.wav")[0])
    assert np.corrcoef(loud, chord(0.5))[0, 1] > 0.999
    assert "Spectrogram of input" in Path("restored/loud/report.html").read_text()
    run("restore", "in", "--steps", 40, "--report", *flags)
    assert capsys.readouterr().out.count("done before") == 2


def test_flags_name_the_damage_that_cannot_be_seen():
    clean = chord()
    damaged = clean.clamp(-0.5, 0.5)
    damaged[4000:4160] = 0
    write("a.wav", (damaged + 1e-3 * torch.randn(RATE)).numpy())
    run("restore", "a.wav", "--clip-level", "-6.1", "--gap", "0:00.5-0.52", "--steps", 60)
    assert snr(torch.from_numpy(soundfile.read("restored/a/restored.wav")[0]), clean) > 25
    assert "after its end" in fails("restore", "a.wav", "--gap", "500-520", "--overwrite")
    assert "give dB" in fails("restore", "a.wav", "--clip-level", "0.9")


def test_separate_gives_stems_that_add_up_to_the_repaired_sum():
    clean = chord(0.5)
    write("a.wav", clean.clamp(-0.5, 0.5).numpy())
    run("separate", "a.wav", "--model", "speech-piano", "--restore")
    total = sum(soundfile.read(path)[0] for path in Path("separated/a").glob("*.wav"))
    assert snr(torch.from_numpy(total), clean) > 25


@pytest.mark.slow
def test_a_test_scores_a_repair_beside_the_input_and_the_baselines():
    write("set/test/one/solo.wav", chord(0.6, 16000).numpy(), 16000)
    flags = ["--data.root", "set", "--data.sources", "[solo]", "--model.solver.steps", 50]

    def scores(folder, *words):
        run("test", *words, *flags, "--trainer.default_root_dir", folder)
        found = json.loads(Path(folder, "test/scores.json").read_text())
        rows = {name: each["items"][0] for name, each in found["baselines"].items()}
        return found["items"][0], rows

    ours, others = scores("a", "--config", "restore/clipping")
    assert others["mixture"]["sdr"] == pytest.approx(5, abs=0.01)
    assert ours["sdr"] > 15 and others["adeclip"]["sdr"] != others["mixture"]["sdr"]
    ours, others = scores("b", "--config", "restore/gaps")
    assert others["mixture"]["damaged_sdr"] == pytest.approx(0) and ours["damaged_sdr"] > 20
